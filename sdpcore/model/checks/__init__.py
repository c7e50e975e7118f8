"""Checks of what a user passes. Each error names the field and the cause."""
