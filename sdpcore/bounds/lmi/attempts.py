"""Solve one step's blocks: try each form on each back end until the repaired answer is good."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from time import perf_counter
from typing import NamedTuple, Protocol

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends import Backend, Backends, Solution, Status
from sdpcore.bounds.lmi.certificate.conditions import Conditions, Proof
from sdpcore.bounds.lmi.template import Blocks
from sdpcore.bounds.report import BlockReport
from sdpcore.scaled.steps import StepData

# Repair may raise a term's logarithm by this much before another attempt is worth its time,
_ACCEPTED_LOSS = 0.02
# and by this much before the constant 1 is the better term.
_SALVAGED_LOSS = 5.0
CONVERGED = (Status.OPTIMAL, Status.INACCURATE)


class Formulation(Protocol):
    """A way to write a step's conditions as programs."""

    @property
    def name(self) -> str: ...

    @property
    def exponential_cones(self) -> bool: ...

    def compile(self, step: int, step_data: StepData, conditions: Conditions) -> Blocks: ...


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a batch of terms, with its forms from the tightest to the most robust."""

    method: str
    terms: range
    index: int
    step_data: StepData
    conditions: Conditions
    forms: Sequence[Formulation]
    _compiled: dict[str, tuple[Blocks, float]] = field(default_factory=dict, init=False)

    def compile(self, form: Formulation) -> Blocks:
        return self.timed_compile(form)[0]

    def timed_compile(self, form: Formulation) -> tuple[Blocks, float]:
        """The step's blocks in this form, compiled once, and the seconds that it took."""
        if form.name not in self._compiled:
            started = perf_counter()
            blocks = form.compile(self.index, self.step_data, self.conditions)
            self._compiled[form.name] = blocks, perf_counter() - started
        return self._compiled[form.name]

    def first_form(self, exponential_cones: bool) -> Formulation:
        """The tightest form open to a solver or a file format with or without those cones."""
        return next(form for form in self.forms if exponential_cones or not form.exponential_cones)

    def solvable(self) -> list[int]:
        """Places in the batch whose next term has a finite expectation."""
        if self.conditions.expectation is None:
            return list(range(len(self.terms)))
        magnitudes = self.conditions.expectation.magnitudes.tolist()
        return [place for place, by_mode in enumerate(magnitudes) if sum(by_mode) < inf]


class Attempt(NamedTuple):
    """One block on one back end. `loss` is infinite if there is no answer to use."""

    backend: str
    form: str
    solution: Solution
    build_time: float
    violation: float
    loss: float
    proofs: Proof

    @property
    def succeeded(self) -> bool:
        return self.solution.status in CONVERGED and self.loss <= _ACCEPTED_LOSS


def attempt(
    step: Step, form: Formulation, backend: Backend, places: Sequence[int]
) -> list[Attempt]:
    """Solve and repair the blocks at these places in the batch."""
    (programs, read, _), compile_time = step.timed_compile(form)
    compile_time /= len(places)
    solutions = [backend.solve(programs[place]) for place in places]

    answers = np.zeros((len(programs), len(programs[0].cost)))
    for place, solution in zip(places, solutions, strict=True):
        if solution.x is not None:
            answers[place] = solution.x
    proofs, violations, losses = read(answers)
    attempts = []
    for place, solution in zip(places, solutions, strict=True):
        missed, loss = violations.item(place), losses.item(place)
        if solution.x is None or not loss < inf:
            missed, loss = 0.0, inf
        seconds = compile_time + solution.build_time
        attempts.append(Attempt(backend.name, form.name, solution, seconds, missed, loss, proofs))
    return attempts


def solve_step(step: Step, backends: Backends) -> tuple[Proof, list[BlockReport]]:
    """Valid terms for the whole batch. One that cannot be had becomes the constant 1."""
    history: list[list[Attempt]] = [[] for _ in step.terms]
    pending = step.solvable()
    sample = step.compile(step.forms[0]).programs[0] if pending else None
    for backend in () if sample is None else backends.suited_to(sample):
        for form in step.forms:
            if pending and (backend.exponential_cones or not form.exponential_cones):
                for place, made in zip(pending, attempt(step, form, backend, pending), strict=True):
                    history[place].append(made)
                pending = [place for place in pending if not history[place][-1].succeeded]
        if not pending:
            break

    chosen = [_best(attempts) for attempts in history]
    first = "" if sample is None else backends.first_name(sample)
    outcomes = zip(step.terms, history, chosen, strict=True)
    reports = [_report(step, *each, first) for each in outcomes]
    return _gather(step, chosen), reports


def _best(attempts: list[Attempt]) -> Attempt | None:
    if attempts and attempts[-1].succeeded:
        return attempts[-1]
    repairable = [each for each in attempts if each.loss <= _SALVAGED_LOSS]
    # Small losses count as equal, and then the first attempt has the tightest form.
    return min(repairable, key=lambda each: max(each.loss, _ACCEPTED_LOSS), default=None)


def _gather(step: Step, chosen: list[Attempt | None]) -> Proof:
    first = chosen[0]
    if first is not None and all(each and each.proofs is first.proofs for each in chosen):
        return first.proofs
    proof = constant_terms(step.step_data, len(chosen))
    for place, each in enumerate(chosen):
        if each is not None:
            for into, source in zip(proof, each.proofs, strict=True):
                into[place] = source[place]
    return proof


def constant_terms(step_data: StepData, count: int) -> Proof:
    """H = 0, which is valid at any step because no probability exceeds 1."""
    modes, running, goal = step_data.multiplier_counts
    order = step_data.states + 1
    matrices: Floats = np.zeros((count, order, order))
    return Proof(matrices, np.zeros((count, modes, running)), np.zeros((count, goal)))


def _report(
    step: Step, term: int, attempts: list[Attempt], used: Attempt | None, first: str
) -> BlockReport:
    where = step.method, term, step.index
    if not attempts:
        return BlockReport(*where, "dropped", "", "", "infinite expectation", 0, 0, 0, 0, 0, ())
    shown = used or attempts[-1]
    return BlockReport(
        *where,
        "dropped" if used is None else "solved" if used.succeeded else "salvaged",
        shown.backend,
        shown.form,
        shown.solution.status.value,
        shown.solution.iterations,
        sum([each.build_time for each in attempts]),
        sum([each.solution.solve_time for each in attempts]),
        shown.violation,
        0.0 if used is None else used.loss,
        tuple([f"{a.backend}/{a.form}: {a.solution.status}" for a in attempts if a is not shown]),
        first,
    )
