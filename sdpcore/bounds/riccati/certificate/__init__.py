"""What the proof of a Riccati bound rests on. docs/methods/riccati.md gives the argument."""
