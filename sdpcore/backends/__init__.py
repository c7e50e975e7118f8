"""The protocol that solvers follow, the choice among them, and the check of their answers."""

from sdpcore.backends.base import Backend, BackendChoice, Solution, Status
from sdpcore.backends.choice import Backends, SolverChain, resolve
from sdpcore.backends.registry import NAMES, BackendInfo, backend_info, open_backend

__all__ = [
    "NAMES",
    "Backend",
    "BackendChoice",
    "BackendInfo",
    "Backends",
    "Solution",
    "SolverChain",
    "Status",
    "backend_info",
    "open_backend",
    "resolve",
]
