"""What the risk of an affine law rests on. docs/guarantees.md gives the argument."""
