"""What the risk of an affine law rests on. docs/methods/guarantees.md gives the argument."""
