"""An affine law as a piece of a guarantee. The search proposes offsets; the check decides."""

from functools import cached_property
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.errors import CertificateError
from sdpcore.guarantees.affine.certificate.hull import combined_offsets
from sdpcore.guarantees.affine.certificate.risk import RiskCheck
from sdpcore.guarantees.affine.certificate.storage import AffineCertificate
from sdpcore.guarantees.affine.search.design import Design, nearest
from sdpcore.guarantees.affine.search.nominal import Course, NominalSystem
from sdpcore.guarantees.affine.search.offsets import OffsetSolver
from sdpcore.guarantees.certificate.corners import corners
from sdpcore.model.checks.limits import MAX_MAGNITUDE
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set
from sdpcore.parallel.blas import on_one_blas_thread
from sdpcore.parallel.progress import phase

# Above this loss the check is not worth running.
_HOPELESS = 15.0
_STARTS_PER_CHUNK = 1024


class AffinePiece:
    """Every risk comes from `RiskCheck`, when it is asked for; none from the saved claims."""

    kind = "affine"

    def __init__(self, problem: ReachAvoid, certificate: AffineCertificate) -> None:
        self._problem, self.certificate = problem, certificate

    @classmethod
    def from_design(cls, design: Design, hull: bool = False) -> "AffinePiece":
        """The design's law, anchored at its starts. With `hull`, it claims their hull too."""
        problem, law = design.solver.course.system.problem, design.law()
        offsets = np.clip(np.nan_to_num(design.offsets), -MAX_MAGNITUDE, MAX_MAGNITUDE)
        check = RiskCheck(problem, law)
        risks = check.risks(design.starts, offsets)
        hull_risk = check.hull_risk(design.starts, offsets) if hull else 1.0
        piece = cls(problem, AffineCertificate(law, design.starts, offsets, risks, hull_risk))
        piece._check, piece._hull_risk = check, hull_risk
        return piece

    def risks(self, states: Floats) -> Floats:
        risks = np.empty(len(states))
        with phase("guarantees", len(states)) as progress:
            for first in range(0, len(states), _STARTS_PER_CHUNK):
                part = slice(first, first + _STARTS_PER_CHUNK)
                risks[part] = self.offsets_and_risks(states[part])[1]
                progress.advance(len(risks[part]))
        return risks

    def offsets_and_risks(self, states: Floats) -> tuple[Floats, Floats]:
        """The offsets, (N, H, m), from N starts, and the risks proved for them."""
        with np.errstate(all="ignore"):
            return on_one_blas_thread(self._offsets_and_risks, states)

    def worst_risk(self, region: Set) -> float:
        if self._hull_risk == 1:
            return 1.0
        anchors = set(map(tuple, self.certificate.starts.tolist()))
        others = (point for point in corners(region) if tuple(point) not in anchors)
        return self._hull_risk if all(self._in_hull(x) is not None for x in others) else 1.0

    def verify(self, problem: ReachAvoid) -> None:
        self.certificate.verify(problem)
        # The claims cover only the anchors. All other risks are those of the piece's own problem.
        if problem != self._problem:
            raise CertificateError("affine: the risks in use are for another problem")

    def to_dict(self) -> dict[str, Any]:
        return self.certificate.to_dict()

    def _offsets_and_risks(self, states: Floats) -> tuple[Floats, Floats]:
        certificate = self.certificate
        anchors = nearest(states, certificate.starts, certificate.law.sizes)
        offsets, losses = certificate.offsets[anchors], np.zeros(len(states))
        new = np.flatnonzero((states != certificate.starts[anchors]).any(axis=1))
        if len(new) and self._solver is not None:
            offsets[new], losses[new] = self._solver.solve(states[new], offsets[new])
        risks, hopeful = np.ones(len(states)), losses < _HOPELESS
        risks[hopeful] = self._check.risks(states[hopeful], offsets[hopeful])
        for row in np.flatnonzero(risks > self._hull_risk):
            if (combined := self._in_hull(states[row])) is not None:
                offsets[row], risks[row] = combined, self._hull_risk
        return offsets, risks

    def _in_hull(self, start: Floats) -> Floats | None:
        certificate = self.certificate
        return combined_offsets(
            start, certificate.starts, certificate.offsets, certificate.law.sizes
        )

    @cached_property
    def _check(self) -> RiskCheck:
        return RiskCheck(self._problem, self.certificate.law)

    @cached_property
    def _hull_risk(self) -> float:
        if self.certificate.hull_risk == 1:
            return 1.0
        return self._check.hull_risk(self.certificate.starts, self.certificate.offsets)

    @cached_property
    def _solver(self) -> OffsetSolver | None:
        law, system = self.certificate.law, NominalSystem(self._problem, self.certificate.starts[0])
        try:
            return OffsetSolver(Course(system, law.arrival, law.sides), law.gains)
        except np.linalg.LinAlgError:  # its numbers overflowed
            return None
