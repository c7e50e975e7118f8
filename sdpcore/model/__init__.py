"""What the user describes: sets, noise, systems, the problem, and the files that hold them."""

from sdpcore.model.files import load_problem, read_json
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.schema import problem_from_dict, problem_to_dict
from sdpcore.model.sets import Ball, Box, Ellipsoid, Polytope, QuadraticSet, Set
from sdpcore.model.system import Gaussian, GaussianMixture, LinearSystem, Mode, SwitchedSystem

__all__ = [
    "Ball",
    "Box",
    "Ellipsoid",
    "Gaussian",
    "GaussianMixture",
    "LinearSystem",
    "Mode",
    "Polytope",
    "QuadraticSet",
    "ReachAvoid",
    "Set",
    "SwitchedSystem",
    "load_problem",
    "problem_from_dict",
    "problem_to_dict",
    "read_json",
]
