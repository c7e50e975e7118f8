"""What the proof of a Riccati bound rests on. docs/riccati.md gives the argument."""
