"""Turn a solver's almost valid terms into valid ones."""

from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.lmi.certificate.conditions import Conditions, Proof, violation

# Leave more than the check asks for, so that it also passes where rounding falls differently.
_MARGINS = 3


class Repaired(NamedTuple):
    """Valid terms, how far they were from valid, and the rise in their logarithm at the origin.

    A term whose `loss` is not finite is beyond repair.
    """

    proof: Proof
    violation: Floats
    loss: Floats


def repair(conditions: Conditions, proof: Proof) -> Repaired:
    """Raise every residual by εI, for the least ε that passes the check.

    Subtracting ``ε diag(I, 1 + m)`` from H, and adding ``ε m`` to the multiplier of the
    inequality ``1 - |v|² / m >= 0``, does so without needing a bounded safe set.
    """
    H, tau, rho = proof.matrices.copy(), np.maximum(proof.tau, 0), np.maximum(proof.rho, 0)
    missed, margin = violation(conditions, Proof(H, tau, rho))
    # The factor covers the margin's own growth with ε, and the rounding of the changes below.
    epsilon = np.maximum(missed + _MARGINS * margin, 0) * (1 + 1e-6)

    order = H.shape[1]
    inputs = 0 if conditions.expectation is None else conditions.running.shape[-1] - order
    H.reshape(len(H), -1)[:, :: order + 1] -= epsilon[:, None]
    if inputs:
        H[:, -1, -1] -= inputs * epsilon
        tau[:, :, -1] += inputs * epsilon[:, None]
    return Repaired(Proof(H, tau, rho), np.maximum(missed, 0), epsilon * ((1 + inputs) / 2))
