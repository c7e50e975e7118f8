"""What the user describes: sets, noise, systems and the problem."""

from sdpcore.model.noise import Gaussian, GaussianMixture
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Ball, Box, Ellipsoid, FiniteSet, Polytope, QuadraticSet
from sdpcore.model.sets.base import Set
from sdpcore.model.system import LinearSystem, Mode, SwitchedSystem

__all__ = [
    "Ball",
    "Box",
    "Ellipsoid",
    "FiniteSet",
    "Gaussian",
    "GaussianMixture",
    "LinearSystem",
    "Mode",
    "Polytope",
    "QuadraticSet",
    "ReachAvoid",
    "Set",
    "SwitchedSystem",
]
