"""Proved probabilities that one or two standard normal variables exceed their thresholds."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.guarantees.affine.certificate.rounding import FUNCTION_ERROR

LARGEST_THRESHOLD = 20.0
# Above this correlation, 1 − ρ² would lose too many digits.
_LARGEST_CORRELATION = 1 - 2.0**-20
# Steps above the higher threshold. They are closest where a strong correlation makes a sharp rise.
_NODES = np.linspace(0, 1, 33) ** 2
_PEAK = 0.3989422804014326


def tail(thresholds: Floats) -> Floats:
    """Upper bounds on ``P(Z > t)``."""
    from scipy.special import ndtr

    return ndtr(-np.minimum(thresholds, LARGEST_THRESHOLD)) * (1 + FUNCTION_ERROR)


def joint_tail(first: Floats, second: Floats, correlations: Floats) -> Floats:
    """Lower bounds on ``P(Z₁ > first, Z₂ > second)``, given lower bounds on the correlations.

    The probability grows with the correlation (Slepian). It is the integral over z > t₁ of
    ``φ(z) P(Z₂ > t₂ | z)``, which is log-concave. So between two nodes the integrand lies above
    the exponential through them, whose mean is above their geometric mean.
    """
    from scipy.special import ndtr

    high, low = np.maximum(first, second)[..., None], np.minimum(first, second)[..., None]
    rho = np.clip(correlations, 0, _LARGEST_CORRELATION)[..., None]
    # This reaches the point where the density has fallen by e⁷.
    nodes = high + (np.sqrt(np.maximum(high, 0) ** 2 + 14) - high) * _NODES
    numerator = rho * nodes - low
    numerator -= 2.0**-50 * (np.abs(nodes) + np.abs(low))
    scores = numerator / np.sqrt((1 - rho) * (1 + rho))
    values = _PEAK * np.exp(-0.5 * nodes**2) * ndtr(scores)
    roots = np.sqrt(np.where((scores > -LARGEST_THRESHOLD) & (np.abs(nodes) < 25), values, 0))
    integrals = (roots[..., 1:] * roots[..., :-1] * np.diff(nodes)).sum(axis=-1)
    return np.where(correlations >= 0, integrals * (1 - FUNCTION_ERROR), 0)
