"""A controller that needs no state grid: receding-horizon planning for the largest chance."""

from sdpcore.control.mpc.trials import synthesize

__all__ = ["synthesize"]
