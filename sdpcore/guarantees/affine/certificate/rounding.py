"""The allowances that the affine certificate makes for rounding."""

from sdpcore.arrays import EPS

RADIUS = 15.0
"""Runs are followed out to this many standard deviations."""

LEAST_RISK = 1e-40
"""Added to every risk. It covers the runs beyond `RADIUS`, at all steps and coordinates."""

FUNCTION_ERROR = 2.0**-32
"""The relative error allowed in a probability: ndtr and exp, their arguments, and a long sum."""


def product_error(length: int) -> float:
    """Bounds the error of two products of matrices of this size, relative to their absolute values.

    Each product errs by at most ``length * EPS / 2``, so this is at least four times too large.
    The surplus covers the rounding of the error bounds themselves.
    """
    return 4 * (length + 8) * EPS
