"""Policies, their simulation, and the baselines that they are measured against."""
