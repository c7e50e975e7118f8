"""Running independent tasks: here, on worker processes, or on the caller's executor."""
