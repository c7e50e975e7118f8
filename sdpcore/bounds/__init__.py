"""Certified upper bounds: the blocks, the recursion, the check, chains and slabs."""

from sdpcore.bounds.bound import Bound
from sdpcore.bounds.storage import load_bound
from sdpcore.bounds.upper import sweep, upper_bound

__all__ = ["Bound", "load_bound", "sweep", "upper_bound"]
