"""The backward recursion: carry a batch of terms through the whole horizon."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import TINY, Floats
from sdpcore.backends import SolverChain
from sdpcore.bounds.lmi.aimed import AimedFormulation, Aims
from sdpcore.bounds.lmi.attempts import Formulation, Step, solve_step
from sdpcore.bounds.lmi.certificate.conditions import (
    Expectation,
    Proof,
    conditions_at,
    expect,
    share_out,
)
from sdpcore.bounds.lmi.published import PublishedFormulation
from sdpcore.bounds.report import BlockReport
from sdpcore.scaled.steps import StepData


@dataclass(frozen=True, eq=False)
class Batch:
    """Terms that one worker carries from step T to step 0. Batches never interact.

    Attributes
    ----------
    terms : range
        The terms' numbers within their method.
    summed : int
        M, the number of terms that are added up; 1 for chains.
    width : float or None
        If given, blocks are first tried as X and X̄, scaled for terms about this wide.
    aims : Aims or None
        If given, blocks are (also) tried in the aimed form, then in the plain one.
    start : Proof or None
        The terms at step T, if they come from a cover or from the user.
    """

    method: str
    terms: range
    steps: list[StepData]
    solver_chain: SolverChain
    summed: int = 1
    width: float | None = None
    aims: Aims | None = None
    start: Proof | None = None

    def forms(self) -> list[Formulation]:
        forms: list[Formulation] = []
        if self.width is not None:
            forms.append(PublishedFormulation(len(self.terms), self.width))
        if self.aims is not None:
            forms += [AimedFormulation(self.aims, True), AimedFormulation(self.aims, False)]
        return forms


class CarriedBatch(NamedTuple):
    """A batch's checked terms and the modes' shares, at steps 0 to T, and its blocks' reports."""

    proofs: list[Proof]
    shares: list[Floats]
    blocks: list[BlockReport]


def backward_recursion(batch: Batch, observe: Callable[[Step], None] | None = None) -> CarriedBatch:
    """Run the recursion. `observe` sees each step's blocks before they are solved."""
    backends, forms, count = batch.solver_chain.open(), batch.forms(), len(batch.terms)
    proofs: list[Proof] = []
    shares: list[Floats] = []
    blocks: list[BlockReport] = []
    # Overflow is expected from a solver's worst answers, and the check rejects what it touches.
    with np.errstate(all="ignore"):
        for index, step_data in reversed(list(enumerate(batch.steps))):
            expectation, share = None, np.ones((count, 0))
            if step_data.dynamics is not None:
                expectation = expect(step_data.dynamics, proofs[-1].matrices)
                share = _shares(batch, index, expectation, proofs[-1].matrices)
                expectation = share_out(step_data.dynamics, expectation, share)
            shares.append(share)
            if step_data.dynamics is None and batch.start is not None:
                proofs.append(batch.start)
                continue
            conditions = conditions_at(step_data, expectation, batch.summed)
            step = Step(batch.method, batch.terms, index, step_data, conditions, forms)
            if observe is not None:
                observe(step)
            proof, reports = solve_step(step, backends)
            proofs.append(proof)
            blocks += reports
    return CarriedBatch(proofs[::-1], shares[::-1], blocks)


def _shares(batch: Batch, index: int, expectation: Expectation, following: Floats) -> Floats:
    """The shares λ, (terms, modes): the mean of π and of each mode's fraction of the expectation.

    That fraction is taken at the aim, or else at the peak of the next step's term.
    """
    dynamics = batch.steps[index].dynamics
    assert dynamics is not None
    if len(dynamics.weights) == 1:
        return np.ones((len(following), 1))
    n = following.shape[1] - 1
    point = np.zeros((len(following), dynamics.F.shape[2]))
    point[:, -1] = 1
    if batch.width is not None or batch.aims is None:
        peaks = np.linalg.pinv(following[:, :n, :n], 1e-9) @ -following[:, :n, n:]
        point[:, :n] = peaks[..., 0]
    else:
        point[:, :n], point[:, n:-1] = batch.aims.states[:, index], batch.aims.inputs[:, index]
    exponents = np.einsum("bi,bmij,bj->bm", point, expectation.matrices, point)
    parts = dynamics.weights * np.exp((exponents.min(axis=1, keepdims=True) - exponents) / 2)
    parts = np.nan_to_num(parts / parts.sum(axis=1, keepdims=True))
    return np.maximum((dynamics.weights + parts) / 2, TINY)
