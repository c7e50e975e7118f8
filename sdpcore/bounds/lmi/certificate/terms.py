"""Gaussian terms with their multipliers: the piece of a bound that `sum` and `chains` make."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sdpcore.arrays import TINY, Floats
from sdpcore.bounds.lmi.certificate.cells import Cells, goal_box, least_cover
from sdpcore.bounds.lmi.certificate.conditions import (
    Proof,
    conditions_at,
    expect,
    rounding,
    share_out,
    violation,
)
from sdpcore.bounds.lmi.certificate.rbf_parameters import RbfSum, to_rbf_sum
from sdpcore.errors import CertificateError, ProblemError
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.scaling import Scaling
from sdpcore.scaled.steps import StepData, build_steps
from sdpcore.sdp.packing import pack, triangle

SCALING_KEYS = ("origin", "scale", "input_origin", "input_scale")
_TERMS_CHECKED_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Terms:
    """Terms ``exp(-½ [ξ;1]ᵀ H [ξ;1])`` at steps 0 to T, and their certificate.

    Attributes
    ----------
    method : str
    summed : bool
        Whether the M terms are added up. Otherwise each is a bound, and the least counts.
    matrices : ndarray, shape (T + 1, M, n + 1, n + 1)
        H, in the coordinates of `scaling`. H = 0 is the constant 1.
    shares, tau, rho : sequence of ndarray
        By step: the modes' shares λ, (M, modes); the S-procedure's multipliers τ,
        (M, modes, inequalities); and its multipliers ρ for the goal, (M, inequalities).
    cells : Cells or None
        If the terms at step T are a cover, the cells that prove it.
    """

    format_version: ClassVar[int] = 1
    method: str
    summed: bool
    scaling: Scaling
    matrices: Floats
    shares: Sequence[Floats]
    tau: Sequence[Floats]
    rho: Sequence[Floats]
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
            points = np.column_stack([self.scaling.normalise(states), np.ones(len(states))])
            products = points[:, rows] * points[:, columns]
            exponents = products @ weights.T
            if self.summed:
                values = np.exp(exponents, out=exponents).sum(axis=1)
            else:
                values = np.exp(exponents.min(axis=1))
            # Beyond this distance the exponents may have overflowed on the way.
            near = np.abs(points).max(axis=1) < 1e75
            return np.where(near, values * (1 + rounding(len(H))) + len(H) * TINY, 1.0)

    def verify(self, problem: ReachAvoid) -> None:
        """Raise CertificateError unless the terms bound this problem's optimum at every step."""
        if not self.scaling.encloses_inputs(problem):
            raise CertificateError(f"{self.method}: the input set is larger than was assumed")
        with np.errstate(all="ignore"):
            for step, step_data in enumerate(build_steps(problem, self.scaling)):
                constant = ~self.matrices[step].any(axis=(1, 2))
                if self.summed and constant.any():
                    continue  # The sum is at least 1, which no probability exceeds.
                if self.cells is not None and step == problem.horizon:
                    self._verify_cover(problem, step_data, self.cells)
                    continue
                self._verify_multipliers(step, step_data)
                terms = np.flatnonzero(~constant)
                for first in range(0, len(terms), _TERMS_CHECKED_AT_ONCE):
                    self._verify_terms(
                        step, step_data, terms[first : first + _TERMS_CHECKED_AT_ONCE]
                    )

    def rbf(self, step: int) -> RbfSum:
        """The terms of a step as the paper's RBFs."""
        if not self.summed and len(self) > 1:
            raise ProblemError(
                f"bound: its {self.method} are bounds one by one, and not a sum; use method='sum'"
            )
        return to_rbf_sum(self.matrices[step], self.scaling)

    def to_dict(self) -> dict[str, Any]:
        cells = self.cells and {
            "lower": self.cells.lower.tolist(),
            "upper": self.cells.upper.tolist(),
            "counts": list(self.cells.counts),
        }
        steps = [
            {"terms": pack(H).tolist(), "shares": s.tolist(), "tau": t.tolist(), "rho": r.tolist()}
            for H, s, t, r in zip(self.matrices, self.shares, self.tau, self.rho, strict=True)
        ]
        scaling = {key: getattr(self.scaling, key).tolist() for key in SCALING_KEYS}
        return {"method": self.method, "frame": scaling, "cells": cells, "steps": steps}

    def _verify_multipliers(self, step: int, step_data: StepData) -> None:
        modes, running, goal = step_data.multiplier_counts
        shares, tau, rho = self.shares[step], self.tau[step], self.rho[step]
        where = f"{self.method}, step {step}"
        if (shares.shape[1], tau.shape[1:], rho.shape[1]) != (modes, (modes, running), goal):
            raise CertificateError(
                f"{where}: the multipliers do not fit the problem's sets and modes"
            )
        if not ((shares > 0).all() and (tau >= 0).all() and (rho >= 0).all()):
            raise CertificateError(f"{where}: a multiplier is negative or a share is not positive")

    def _verify_terms(self, step: int, step_data: StepData, terms: np.ndarray) -> None:
        expectation = None
        if step_data.dynamics is not None:
            expectation = expect(step_data.dynamics, self.matrices[step + 1, terms])
            expectation = share_out(step_data.dynamics, expectation, self.shares[step][terms])
        conditions = conditions_at(step_data, expectation, len(self) if self.summed else 1)
        proof = Proof(self.matrices[step, terms], self.tau[step][terms], self.rho[step][terms])
        missed, margin = violation(conditions, proof)
        for place in np.flatnonzero(~(missed + margin <= 0))[:1]:
            cause = f"least eigenvalue {-missed[place]:.3g}, where {margin[place]:.3g} is needed"
            if not np.isfinite(margin[place]):
                cause = "its conditions, or the next term's expectation, are not finite"
            raise CertificateError(f"{self.method}, term {terms[place]}, step {step}: {cause}")

    def _verify_cover(self, problem: ReachAvoid, step_data: StepData, cells: Cells) -> None:
        assert step_data.goal is not None
        if not self.summed or not cells.enclose(*goal_box(problem, self.scaling)):
            raise CertificateError(f"{self.method}: the cover's cells do not enclose the target")
        least = least_cover(cells, self.matrices[-1], step_data.goal)
        if not least >= 1:
            raise CertificateError(f"sum: on part of the target the cover is only {least:.6g}")
