"""Certified lower bounds: a probability of success that a given policy is proved to reach."""
