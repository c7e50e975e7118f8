"""Comparing solvers, and exporting blocks for their authors."""
