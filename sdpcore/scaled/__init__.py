"""The problem as well-scaled matrices, shared by bounds, controllers and plots."""
