"""Pictures of bounds, runs and comparisons."""
