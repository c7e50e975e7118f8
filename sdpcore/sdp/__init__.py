"""The compiler: solver-neutral conic programs. It knows nothing of reach-avoid."""
