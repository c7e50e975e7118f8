"""The kinds of set, one to a file. All are closed."""

from sdpcore.model.sets.ball import Ball
from sdpcore.model.sets.base import NO_INPUTS, Set
from sdpcore.model.sets.box import Box
from sdpcore.model.sets.ellipsoid import Ellipsoid
from sdpcore.model.sets.finite import FiniteSet
from sdpcore.model.sets.kinds import as_obstacles, as_set, set_from_dict
from sdpcore.model.sets.membership import INPUT_ROUNDING, ROUNDING
from sdpcore.model.sets.polytope import Polytope
from sdpcore.model.sets.quadratic import QuadraticSet

__all__ = [
    "INPUT_ROUNDING",
    "NO_INPUTS",
    "ROUNDING",
    "Ball",
    "Box",
    "Ellipsoid",
    "FiniteSet",
    "Polytope",
    "QuadraticSet",
    "Set",
    "as_obstacles",
    "as_set",
    "set_from_dict",
]
