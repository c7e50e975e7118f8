"""Finding the multipliers of a Riccati bound. A fault here costs tightness, never soundness."""
