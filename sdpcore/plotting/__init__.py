"""Pictures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from sdpcore.plotting.profile import plot_profile
from sdpcore.plotting.trajectories import plot_trajectories
from sdpcore.plotting.values import plot_against_grid, plot_bound

__all__ = ["plot_against_grid", "plot_bound", "plot_profile", "plot_trajectories"]
