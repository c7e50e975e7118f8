"""The piece that `riccati` makes: sums of Gaussian terms, each sum a bound by itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sdpcore.arrays import TINY, Floats
from sdpcore.bounds.lmi.certificate.conditions import (
    Conditions,
    Expectation,
    Proof,
    rounding,
    share_out,
    violation,
)
from sdpcore.bounds.lmi.certificate.terms import SCALING_KEYS
from sdpcore.bounds.riccati.certificate.averaging import Averaging, Selection, born_term
from sdpcore.bounds.riccati.certificate.leaps import can_skip, stages_between
from sdpcore.bounds.riccati.certificate.stages import Stage, build_stages
from sdpcore.errors import CertificateError
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.scaling import Scaling
from sdpcore.sdp.packing import pack


class SetMultipliers(NamedTuple):
    """How one set is averaged in one mode, with multipliers τ of shape (terms, limits)."""

    selection: Selection
    tau: Floats


class StepMultipliers(NamedTuple):
    """What carries the terms of step k + 1, and the one born there, back to step k.

    Attributes
    ----------
    safe, goal : list of SetMultipliers
        One per mode: for the terms of step k + 1, and for the newborn. Empty if there are none.
    weights : ndarray, shape (terms of step k + 1,)
        ρ, which shape the newborn term. Empty if none is born.
    inputs : ndarray, shape (terms, modes, input limits)
    shares : ndarray, shape (terms, modes)
    pooled : int or None
        If given, this term and the next become one term of step k.
    pooling : ndarray, shape (2,)
        The shares of those two. Empty if none are pooled.
    """

    safe: list[SetMultipliers]
    goal: list[SetMultipliers]
    weights: Floats
    inputs: Floats
    shares: Floats
    pooled: int | None
    pooling: Floats


class TermSum(NamedTuple):
    """A bound at the steps `stops`, which are all steps unless some are leapt over.

    Per stop, `matrices` holds H, shape (terms, n + 1, n + 1), with the latest arrival first.
    """

    stops: list[int]
    matrices: list[Floats]
    multipliers: list[StepMultipliers]


@dataclass(frozen=True, eq=False)
class RiccatiSums:
    """Sums of terms ``exp(−½ [ξ;1]ᵀ H [ξ;1])``. The least sum counts."""

    method: ClassVar[str] = "riccati"
    format_version: ClassVar[int] = 2
    scaling: Scaling
    sums: Sequence[TermSum]

    def __len__(self) -> int:
        return sum(len(each.matrices[0]) for each in self.sums)

    def evaluate(self, states: Floats, step: int) -> Floats:
        """The piece's value, rounded upward."""
        values = np.ones(len(states))
        with np.errstate(all="ignore"):
            points = np.column_stack([self.scaling.normalise(states), np.ones(len(states))])
            for each in self.sums:
                if step in each.stops:
                    matrices = each.matrices[each.stops.index(step)]
                    values = np.fmin(values, sum_values(matrices, points))
        return values

    def verify(self, problem: ReachAvoid) -> None:
        """Raise CertificateError unless every sum bounds this problem's optimum."""
        if not (self.scaling.input_scale > 0).all():
            raise CertificateError("riccati: its coordinates do not reach every input")
        stages = build_stages(problem, self.scaling)
        for place, each in enumerate(self.sums):
            if not _stops_fit(stages, each.stops):
                raise CertificateError(f"riccati, sum {place}: it leaves out a step that it needs")
            later = each.matrices[0][:0]
            steps = zip(stages_between(stages, each.stops), *each, strict=True)
            for stage, step, matrices, given in reversed(list(steps)):
                if cause := _fault(stage, later, matrices, given):
                    raise CertificateError(f"riccati, sum {place}, step {step}: {cause}")
                later = matrices

    def to_dict(self) -> dict[str, Any]:
        scaling = {key: getattr(self.scaling, key).tolist() for key in SCALING_KEYS}
        sums = [[_step_to_dict(*step) for step in zip(*each, strict=True)] for each in self.sums]
        return {"method": self.method, "frame": scaling, "sums": sums}


def sum_values(matrices: Floats, points: Floats) -> Floats:
    """The sum of the terms at (N, n + 1) points ``[ξ;1]``, rounded upward."""
    total, sizes = np.zeros(len(points)), np.abs(points)
    for H in matrices:
        margins = rounding(len(H)) * ((sizes @ np.abs(H)) * sizes).sum(axis=1)
        total += np.exp((margins - ((points @ H) * points).sum(axis=1)) / 2)
    total = total * (1 + rounding(len(matrices))) + len(matrices) * TINY
    # Beyond this distance the exponents may have overflowed on the way.
    return np.where(sizes.max(axis=1) < 1e75, total, 1.0)


def step_expectation(stage: Stage, later: Floats, multipliers: StepMultipliers) -> Expectation:
    """Per term and mode, the form that the term of step k must lie below."""
    groups = []
    if len(later):
        groups.append((later, stage.safe, multipliers.safe))
    if stage.goal is not None:
        groups.append((born_term(later, multipliers.weights)[None], stage.goal, multipliers.goal))
    found = [
        [
            Averaging.select(mode, limits, selection).expectation(terms, tau)
            for mode, (selection, tau) in zip(stage.modes, by_mode, strict=True)
        ]
        for terms, limits, by_mode in groups
    ]
    matrices = np.concatenate([np.hstack([each.matrices for each in row]) for row in found])
    magnitudes = np.concatenate([np.hstack([each.magnitudes for each in row]) for row in found])
    if (first := multipliers.pooled) is not None:
        logs = 2 * np.log(multipliers.pooling / multipliers.pooling.sum())[:, None]
        matrices[first : first + 2, :, -1, -1] += logs
        magnitudes[first : first + 2] += 2 - logs
    return share_out(stage.dynamics, Expectation(matrices, magnitudes), multipliers.shares)


def with_inputs(stage: Stage, expectation: Expectation, tau: Floats) -> Expectation:
    """Take ``Σ τ Q`` of the input limits off each form: the S-procedure for the inputs."""
    limits, (count, modes, width) = stage.inputs, tau.shape
    flat, order = tau.reshape(count * modes, width), limits.order
    G = expectation.matrices.copy()
    G[..., -order:, -order:] -= limits.combine(flat).reshape(count, modes, order, order)
    sizes = limits.magnitudes(flat) * max(1, limits.rounding / rounding(G.shape[-1]))
    return Expectation(G, expectation.magnitudes + sizes.reshape(count, modes))


def shortfall(
    expectation: Expectation, matrices: Floats, pooled: int | None
) -> tuple[Floats, Floats]:
    """The LMI check of the paper's method, for forms that hold all their multipliers already."""
    count, modes, order, _ = expectation.matrices.shape
    if pooled is not None:
        matrices = np.insert(matrices, pooled, matrices[pooled], axis=0)
    conditions = Conditions(expectation, np.empty((0, order, order)), None, 0.0)
    return violation(conditions, Proof(matrices, np.empty((count, modes, 0)), np.empty((count, 0))))


@np.errstate(all="ignore")
def _fault(stage: Stage, later: Floats, matrices: Floats, given: StepMultipliers) -> str | None:
    if not _fits(stage, len(later), len(matrices), given):
        return "the multipliers do not fit the problem's sets and modes"
    signed = [given.weights, given.inputs, *(each.tau for each in given.safe + given.goal)]
    positive = (given.shares > 0).all() and (given.pooling > 0).all()
    if not (positive and all((each >= 0).all() for each in signed)):
        return "a multiplier is negative or a share is not positive"
    if not np.array_equal(matrices, matrices.swapaxes(1, 2)):
        return "a term's matrix is not symmetric"
    expectation = with_inputs(stage, step_expectation(stage, later, given), given.inputs)
    missed, margin = shortfall(expectation, matrices, given.pooled)
    for term in np.flatnonzero(~(missed + margin <= 0))[:1]:
        if not np.isfinite(margin[term]):
            return f"term {term}: its conditions, or the next term's expectation, are not finite"
        return f"term {term}: least eigenvalue {-missed[term]:.3g}; {margin[term]:.3g} is needed"
    return None


def _stops_fit(stages: list[Stage], stops: list[int]) -> bool:
    if stops != sorted(set(stops)) or stops[0] != 0 or stops[-1] >= len(stages):
        return False
    return all(can_skip(stages, step) for step in set(range(len(stages))) - set(stops))


def _fits(stage: Stage, carried: int, kept: int, given: StepMultipliers) -> bool:
    born, modes = int(stage.goal is not None), len(stage.modes)
    for limits, by_mode, terms in (stage.safe, given.safe, carried), (stage.goal, given.goal, born):
        if len(by_mode) != (modes if terms else 0):
            return False
        for mode, (selection, tau) in zip(stage.modes, by_mode, strict=False):
            if limits is None or not selection.fits(limits):
                return False
            if tau.shape != (terms, len(Averaging.select(mode, limits, selection).limits)):
                return False
    count, pools = carried + born, given.pooled is not None
    return (
        (kept, given.pooling.shape) == (count - pools, (2 * pools,))
        and 0 <= (given.pooled or 0) < kept
        and given.weights.shape == (carried * born,)
        and given.inputs.shape == (count, modes, len(stage.inputs))
        and given.shares.shape == (count, modes)
    )


def _step_to_dict(step: int, matrices: Floats, given: StepMultipliers) -> dict[str, Any]:
    def sets(by_mode: list[SetMultipliers]) -> list[dict[str, Any]]:
        return [
            {"ball": ball, "rank": rank, "lines": list(lines), "tau": tau.tolist()}
            for (ball, rank, lines), tau in by_mode
        ]

    return {
        "step": step,
        "terms": pack(matrices).tolist(),
        "safe": sets(given.safe),
        "goal": sets(given.goal),
        "weights": given.weights.tolist(),
        "inputs": given.inputs.tolist(),
        "shares": given.shares.tolist(),
        "pooled": given.pooled,
        "pooling": given.pooling.tolist(),
    }
