"""Slabs: bounds from the scalar problems that directions cast. See docs/slabs.md."""

from sdpcore.bounds.slabs.build import build_slabs
from sdpcore.bounds.slabs.piece import Slabs

__all__ = ["Slabs", "build_slabs"]
