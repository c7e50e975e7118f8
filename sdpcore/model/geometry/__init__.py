"""Proved boxes, deep points and samples of sets, on plain arrays."""
