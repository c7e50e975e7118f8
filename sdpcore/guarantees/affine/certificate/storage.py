"""An affine certificate: a law, and the starts, offsets and risks that were found for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.errors import CertificateError, ProblemError
from sdpcore.guarantees.affine.certificate.law import Law
from sdpcore.guarantees.affine.certificate.risk import RiskCheck
from sdpcore.io.fields import read_fields, read_items, read_numbers
from sdpcore.model.checks.limits import MAX_MAGNITUDE
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set

MOST_ANCHORS = 4096
_KEYS = ("kind", "gains", "sides", "sizes", "starts", "offsets", "risks", "hull_risk")
# Another machine may round a claim differently. No value is ever taken from a claim.
_CLAIM_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class AffineCertificate:
    """A law, and what it is claimed to achieve from V starts, the *anchors*.

    Attributes
    ----------
    law : Law
    starts, offsets, risks : ndarray, shapes (V, n), (V, H, m) and (V,)
    hull_risk : float
        The risk claimed throughout the convex hull of the starts; 1 for no claim.
    """

    law: Law
    starts: Floats
    offsets: Floats
    risks: Floats
    hull_risk: float = 1.0

    def verify(self, problem: ReachAvoid) -> None:
        check = RiskCheck(problem, self.law)
        proved, claimed = check.risks(self.starts, self.offsets), self.risks
        if self.hull_risk < 1:
            proved = np.append(proved, check.hull_risk(self.starts, self.offsets))
            claimed = np.append(claimed, self.hull_risk)
        wrong = np.flatnonzero(~(proved <= claimed * (1 + _CLAIM_TOLERANCE)))
        if len(wrong):
            i = wrong[0]
            where = f"start {i}" if i < len(self.starts) else "the hull of its starts"
            raise CertificateError(
                f"affine: the risk from {where} is claimed to be {claimed[i]:.6g}, "
                f"but only {proved[i]:.6g} is proved"
            )

    def to_dict(self) -> dict[str, Any]:
        law = self.law
        values = ("affine", law.gains.tolist(), [side.tolist() for side in law.sides])
        arrays = (law.sizes, self.starts, self.offsets, self.risks)
        return dict(
            zip(_KEYS, (*values, *(a.tolist() for a in arrays), self.hull_risk), strict=True)
        )


def read_certificate(data: Any, problem: ReachAvoid, latest: int) -> AffineCertificate:
    """Check the form of saved data, for a law of at most `latest` steps."""
    _, gains, sides, sizes, starts, offsets, risks, hull_risk = read_fields(data, "affine", _KEYS)
    n, m = problem.n_states, problem.n_inputs
    arrival = len(read_items(gains, "gains", 1, problem.horizon))
    if problem.goal_at(arrival) is None:
        raise ProblemError(f"gains: end at step {arrival}, where the problem has no goal")
    if arrival > latest:
        raise ProblemError(f"gains: {arrival} steps are too many to check, for this problem")
    count = len(read_items(starts, "starts", 1, MOST_ANCHORS))
    sides = read_items(sides, "sides", len(problem.obstacles), len(problem.obstacles))
    law = Law(
        read_numbers(gains, "gains", (arrival, m, n) if m else (arrival, 0)).reshape(arrival, m, n),
        tuple(_read_side(*pair, arrival) for pair in zip(sides, problem.obstacles, strict=True)),
        read_numbers(sizes, "sizes", (n + m,), 1 / MAX_MAGNITUDE),
    )
    return AffineCertificate(
        law,
        read_numbers(starts, "starts", (count, n)),
        read_numbers(offsets, "offsets", (count, arrival, m)),
        read_numbers(risks, "risks", (count,), 0, 1),
        float(read_numbers([hull_risk], "hull_risk", (1,), 0, 1)[0]),
    )


def _read_side(data: Any, obstacle: Set, arrival: int) -> np.ndarray:
    constraints = obstacle.constraints()
    if constraints.round is not None:
        return read_numbers(data, "sides", (arrival, len(constraints.output)))
    count = len(constraints.offsets) + len(constraints.quadratics)
    indices = read_numbers(data, "sides", (arrival,), 0, count - 1)
    if (indices != np.round(indices)).any():
        raise ProblemError("sides: expected whole numbers")
    return indices.astype(np.intp)
