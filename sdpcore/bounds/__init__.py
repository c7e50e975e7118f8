"""Certified upper bounds: the `Bound`, the choice of methods, and one folder per method."""
