"""Input sets and small problems that the control tests share."""

import numpy as np

from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Ball, Box, Ellipsoid, Polytope, QuadraticSet
from sdpcore.model.system import Gaussian, LinearSystem


def disc(center, radius):
    """The quadric that is not negative on a disc."""
    center = np.asarray(center, dtype=float)
    return np.block([[-np.eye(2), center[:, None]], [center, radius**2 - center @ center]])


CONVEX_INPUTS = {
    "ball": Ball([0.05, -0.02], 0.1),
    "distant ball": Ball([1e3, -1e3], 0.1),
    "ellipsoid": Ellipsoid([0.0, 0.03], [[0.02, 0.012], [0.012, 0.01]]),
    "box": Box([0, -0.1], [0.2, 0.05]),
    "fixed entry": Box([-0.1, 0.03], [0.1, 0.03]),
    "point": Box([0.01, 0], [0.01, 0]),
    "triangle": Polytope([[-1, 0], [0, -1], [1, 2], [2, 4], [1, 1]], [0.1, 0.1, 0.1, 0.2, 0.2]),
    "segment": Polytope([[1, 3], [-1, -3], [1, 0], [-1, 0]], [0.1, -0.1, 0.1, 0.1]),
    "lens": QuadraticSet([disc([0.05, 0], 0.1), disc([-0.05, 0.02], 0.1)]),
}
INPUTS = CONVEX_INPUTS | {"ring": QuadraticSet([disc([0, 0], 0.1), -disc([0.01, 0], 0.06)])}


def planar(**changes):
    """A vehicle in the unit disc that must reach its centre, unless `changes` say otherwise."""
    fields = {
        "system": LinearSystem(np.eye(2), np.eye(2), Gaussian(1e-3 * np.eye(2))),
        "inputs": Ball([0, 0], 0.1),
        "safe": Ball([0, 0], 1.0),
        "target": Ball([0, 0], 0.1),
        "horizon": 3,
    }
    return ReachAvoid(**fields | changes)


def inside(input_set, inputs):
    """Whether all inputs are in the set: exactly, unless it is a slanted segment."""
    return input_set.contains(inputs, 1e-14 if input_set is INPUTS["segment"] else 0.0).all()
