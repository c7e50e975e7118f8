"""Certified bounds and controllers for stochastic reach-avoid problems."""
