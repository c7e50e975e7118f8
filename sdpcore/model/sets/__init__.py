"""The kinds of set."""

from sdpcore.model.sets.base import ROUNDING, Set
from sdpcore.model.sets.kinds import Ball, Box, Ellipsoid, Polytope, QuadraticSet, as_set

__all__ = ["ROUNDING", "Ball", "Box", "Ellipsoid", "Polytope", "QuadraticSet", "Set", "as_set"]
