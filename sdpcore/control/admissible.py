"""Choosing inputs inside an input set, whatever its kind, and checking those of a policy."""

from functools import lru_cache

import numpy as np

from sdpcore.arrays import Bools, Floats
from sdpcore.model.allowance import is_admissible
from sdpcore.model.geometry.optimisers import Minimiser
from sdpcore.model.sets import Set

__all__ = ["Minimiser", "Region", "admit", "minimise_quadratic", "project", "region_of"]

# An input in single precision may miss its set by this share of each coordinate's size.
_ROUND_OFF = 2e-7
# A limit beyond this may stand for "no limit", and says nothing about round-off at the other end.
_WIDEST = 1e4


def project(input_set: Set, points: Floats) -> Floats:
    """Return the point of the set that is nearest to each of `points`, (N, m)."""
    if input_set.is_box:
        return np.clip(points, *input_set.bounding_box())
    return input_set.project(points)


def minimise_quadratic(input_set: Set, hessian: Floats, gradients: Floats) -> Floats:
    """Minimise `½ uᵀ hessian u + gᵀu` over the set, for each row g of `gradients`.

    The Hessian, (m, m) or one for each row, is positive semidefinite. On a `QuadraticSet` that is
    not convex the result is a local minimiser near the best of many candidates.
    """
    region = region_of(input_set)
    return region.minimiser(hessian)(gradients + hessian @ region.center)


def admit(input_set: Set, inputs: Floats) -> tuple[Floats, Bools]:
    """Return the inputs to apply for a policy's (N, m) answers, and which answers are acceptable.

    An answer that misses the set by single-precision round-off, judged coordinate by coordinate,
    is moved onto it. So whatever is applied is admissible, and the bounds cover it.
    """
    accepted = is_admissible(input_set, inputs)
    if accepted.all():
        return inputs, accepted
    lower, upper = input_set.bounding_box()
    sizes = np.minimum((upper - lower) / 2, _WIDEST)
    rows = np.flatnonzero(~accepted & np.isfinite(inputs).all(axis=1))
    missed, applied = inputs[rows], inputs.copy()
    slack = _ROUND_OFF * np.maximum(sizes, np.abs(np.clip(missed, lower, upper)))
    moved = np.clip(missed, lower, upper)
    if len(rows) and not input_set.is_box:
        moved = input_set.optimiser().nearby(moved)
    near = (np.abs(moved - missed) <= slack).all(axis=1) & is_admissible(input_set, moved)
    applied[rows[near]], accepted[rows[near]] = moved[near], True
    return applied, accepted


class Region:
    """A bounded set, with coordinates `u = center + axes @ v` in which it is of order one.

    Attributes
    ----------
    set : Set
    center, axes : ndarray, shapes (m,) and (m, m)
    minimiser : callable
        From a Hessian to a `Minimiser`, which takes gradients at `center`.
    """

    def __init__(self, input_set: Set) -> None:
        optimiser = input_set.optimiser()
        self.set, self.center, self.axes = input_set, optimiser.center, optimiser.axes
        self.minimiser = optimiser.minimiser

    def admits(self, inputs: Floats) -> Bools:
        """Tell which of (N, m) inputs are admissible as they are."""
        return is_admissible(self.set, inputs)


@lru_cache(maxsize=64)
def region_of(input_set: Set) -> Region:
    """Prepare a bounded set for optimisation."""
    return Region(input_set)
