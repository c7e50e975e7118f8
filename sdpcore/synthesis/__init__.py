"""The best controller that we can find: planners, tubes and tables, and a trial among them."""

from sdpcore.synthesis.candidates import synthesize

__all__ = ["synthesize"]
