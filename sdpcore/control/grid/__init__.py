"""Dynamic programming on a grid, as a reference for up to three states."""

from sdpcore.control.grid.reference import GridReference, grid_reference

__all__ = ["GridReference", "grid_reference"]
