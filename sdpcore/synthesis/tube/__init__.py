"""A controller for one start state: saturated affine feedback around the best route from it."""
