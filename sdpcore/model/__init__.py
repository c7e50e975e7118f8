"""What the user describes: sets, noise, systems, the problem, and the files that hold them."""

from sdpcore.model.files import load_problem
from sdpcore.model.noise import Gaussian, GaussianMixture
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.region import Set
from sdpcore.model.schema import problem_from_dict, problem_to_dict
from sdpcore.model.sets import Ball, Box, Ellipsoid, Polytope, QuadraticSet
from sdpcore.model.system import LinearSystem, Mode, SwitchedSystem
from sdpcore.model.tables import load_states
from sdpcore.model.text import read_json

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
    "load_states",
    "problem_from_dict",
    "problem_to_dict",
    "read_json",
]
