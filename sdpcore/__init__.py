"""Certified bounds and controllers for stochastic reach-avoid problems."""

from sdpcore.backends import Backend, Solution
from sdpcore.backends.conformance import check_backend
from sdpcore.backends.solving import solve
from sdpcore.benchmark.blocks import blocks
from sdpcore.benchmark.comparison import Comparison, compare
from sdpcore.benchmark.export import export
from sdpcore.bounds.bound import Bound
from sdpcore.bounds.loading import load_bound
from sdpcore.bounds.upper import sweep, upper_bound
from sdpcore.bracket import Bracket, bracket
from sdpcore.control.greedy import control_grid_policy, greedy_policy
from sdpcore.control.grid import GridReference, grid_reference
from sdpcore.control.lqg import lqg_policy
from sdpcore.control.policy import Policy
from sdpcore.control.simulation import Simulation, simulate
from sdpcore.errors import (
    BackendError,
    CertificateError,
    OutputError,
    ProblemError,
    SdpcoreError,
    SolverWarning,
)
from sdpcore.examples import example
from sdpcore.guarantees.loading import load_guarantee
from sdpcore.guarantees.lower import guarantee
from sdpcore.guarantees.result import Guarantee
from sdpcore.guarantees.starts import StartSet, start_set
from sdpcore.io.problem_file import load_problem
from sdpcore.model import (
    Ball,
    Box,
    Ellipsoid,
    Gaussian,
    GaussianMixture,
    LinearSystem,
    Mode,
    Polytope,
    QuadraticSet,
    ReachAvoid,
    SwitchedSystem,
)
from sdpcore.model.sets import FiniteSet
from sdpcore.plotting import plot_against_grid, plot_bound, plot_profile, plot_trajectories
from sdpcore.plotting.start_sets import plot_start_set
from sdpcore.policy_file import load_policy
from sdpcore.sdp.formats import read_program, write_program
from sdpcore.sdp.lmi import lmi
from sdpcore.sdp.program import Program
from sdpcore.synthesis import synthesize

__version__ = "0.2.0"

__all__ = [
    "Backend",
    "BackendError",
    "Ball",
    "Bound",
    "Box",
    "Bracket",
    "CertificateError",
    "Comparison",
    "Ellipsoid",
    "FiniteSet",
    "Gaussian",
    "GaussianMixture",
    "GridReference",
    "Guarantee",
    "LinearSystem",
    "Mode",
    "OutputError",
    "Policy",
    "Polytope",
    "ProblemError",
    "Program",
    "QuadraticSet",
    "ReachAvoid",
    "SdpcoreError",
    "Simulation",
    "Solution",
    "SolverWarning",
    "StartSet",
    "SwitchedSystem",
    "blocks",
    "bracket",
    "check_backend",
    "compare",
    "control_grid_policy",
    "example",
    "export",
    "greedy_policy",
    "grid_reference",
    "guarantee",
    "lmi",
    "load_bound",
    "load_guarantee",
    "load_policy",
    "load_problem",
    "lqg_policy",
    "plot_against_grid",
    "plot_bound",
    "plot_profile",
    "plot_start_set",
    "plot_trajectories",
    "read_program",
    "simulate",
    "solve",
    "start_set",
    "sweep",
    "synthesize",
    "upper_bound",
    "write_program",
]
