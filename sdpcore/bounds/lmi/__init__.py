"""Gaussian terms carried back by one LMI a step: what the methods built on them share."""
