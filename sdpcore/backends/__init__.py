"""One file per solver, each turning a program into native input and the answer back."""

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
