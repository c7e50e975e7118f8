"""Gaussian terms with their multipliers: the piece of a bound that `sum` and `chains` make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import TINY, Floats
from sdpcore.bounds.cells import Cells, goal_box, least_cover
from sdpcore.bounds.check import Proof, conditions_at, expect, rounding, share_out, violation
from sdpcore.bounds.frame import Frame
from sdpcore.bounds.stages import Stage, build_stages
from sdpcore.errors import CertificateError
from sdpcore.model.problem import ReachAvoid
from sdpcore.sdp.packing import pack, triangle

_TERMS_CHECKED_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Terms:
    """Terms ``exp(-½ [ξ;1]ᵀ H [ξ;1])`` at steps 0 to T, and their certificate.

    Attributes
    ----------
    method : str
        ``"sum"`` adds the terms up. Under ``"chains"`` each is a bound, and the least counts.
    matrices : ndarray
        H by step and term, in `frame`. H = 0 is the constant 1.
    shares, running, goal : sequence of ndarray
        By step and term: the modes' shares λ, their multipliers τ, and the multipliers ρ.
    cells : Cells or None
        If the terms at step T are a cover, the cells that prove it.
    """

    method: str
    frame: Frame
    matrices: Floats
    shares: Sequence[Floats]
    running: Sequence[Floats]
    goal: Sequence[Floats]
    cells: Cells | None = None

    def __len__(self) -> int:
        return self.matrices.shape[1]

    def evaluate(self, states: Floats, step: int) -> Floats:
        """The piece's value, rounded upward."""
        H = self.matrices[step]
        order = H.shape[1]
        rows, columns = triangle(order)
        margins = rounding(len(rows)) * np.sqrt((H * H).sum(axis=(1, 2)))
        weights = np.where(rows == columns, (margins[:, None] - pack(H)) / 2, -pack(H))
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            points = np.column_stack([self.frame.normalise(states), np.ones(len(states))])
            products = points[:, rows] * points[:, columns]
            exponents = products @ weights.T
            if self.method == "sum":
                values = np.exp(exponents, out=exponents).sum(axis=1)
            else:
                values = np.exp(exponents.min(axis=1))
            # Beyond this distance the exponents may have overflowed on the way.
            near = np.abs(points).max(axis=1) < 1e75
            return np.where(near, values * (1 + rounding(len(H))) + len(H) * TINY, 1.0)

    def verify(self, problem: ReachAvoid) -> None:
        """Raise CertificateError unless the terms bound this problem's optimum at every step."""
        if not self.frame.encloses_inputs(problem):
            raise CertificateError(f"{self.method}: the input set is larger than was assumed")
        with np.errstate(all="ignore"):
            for step, stage in enumerate(build_stages(problem, self.frame)):
                constant = ~self.matrices[step].any(axis=(1, 2))
                if self.method == "sum" and constant.any():
                    continue  # The sum is at least 1, which no probability exceeds.
                if self.cells is not None and step == problem.horizon:
                    self._verify_cover(problem, stage, self.cells)
                    continue
                self._verify_multipliers(step, stage)
                terms = np.flatnonzero(~constant)
                for first in range(0, len(terms), _TERMS_CHECKED_AT_ONCE):
                    self._verify_terms(step, stage, terms[first : first + _TERMS_CHECKED_AT_ONCE])

    def _verify_multipliers(self, step: int, stage: Stage) -> None:
        modes, running, goal = stage.multiplier_counts
        shares, tau, rho = self.shares[step], self.running[step], self.goal[step]
        where = f"{self.method}, step {step}"
        if (shares.shape[1], tau.shape[1:], rho.shape[1]) != (modes, (modes, running), goal):
            raise CertificateError(
                f"{where}: the multipliers do not fit the problem's sets and modes"
            )
        if not ((shares > 0).all() and (tau >= 0).all() and (rho >= 0).all()):
            raise CertificateError(f"{where}: a multiplier is negative or a share is not positive")

    def _verify_terms(self, step: int, stage: Stage, terms: np.ndarray) -> None:
        expectation = None
        if stage.dynamics is not None:
            expectation = expect(stage.dynamics, self.matrices[step + 1, terms])
            expectation = share_out(stage.dynamics, expectation, self.shares[step][terms])
        conditions = conditions_at(stage, expectation, len(self) if self.method == "sum" else 1)
        proof = Proof(self.matrices[step, terms], self.running[step][terms], self.goal[step][terms])
        missed, margin = violation(conditions, proof)
        for place in np.flatnonzero(~(missed + margin <= 0))[:1]:
            cause = f"least eigenvalue {-missed[place]:.3g}, where {margin[place]:.3g} is needed"
            if not np.isfinite(margin[place]):
                cause = "its conditions, or the next term's expectation, are not finite"
            raise CertificateError(f"{self.method}, term {terms[place]}, step {step}: {cause}")

    def _verify_cover(self, problem: ReachAvoid, stage: Stage, cells: Cells) -> None:
        assert stage.goal is not None
        if self.method != "sum" or not cells.enclose(*goal_box(problem, self.frame)):
            raise CertificateError(f"{self.method}: the cover's cells do not enclose the target")
        least = least_cover(cells, self.matrices[-1], stage.goal)
        if not least >= 1:
            raise CertificateError(f"sum: on part of the target the cover is only {least:.6g}")
