"""``bound``, ``verify`` and ``bracket``: the commands that state a probability."""

from argparse import Namespace
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.bound import Bound
from sdpcore.bounds.loading import load_bound
from sdpcore.bounds.upper import upper_bound
from sdpcore.cli.inputs import (
    check_outputs,
    given,
    keywords,
    open_problem,
    pool_keywords,
    states_of,
)
from sdpcore.cli.printing import (
    Answer,
    counted,
    problem_lines,
    state_text,
    table,
    written,
)
from sdpcore.control.bracket import bracket as find_bracket
from sdpcore.errors import CertificateError, ProblemError
from sdpcore.io.tables import load_states
from sdpcore.model import ReachAvoid
from sdpcore.model.validation import as_step
from sdpcore.output import plain_text, rounded_down, rounded_up
from sdpcore.scaled.scaling import fit_scaling, sample_states

_SAMPLES_SHOWN = 5
_NOT_METHODS = {
    "exact": "exact: there the run has already succeeded (1) or failed (0).",
    "trivial": "trivial: no method proved less than 1 there; the optimum may be near 1.",
}


def bound(arguments: Namespace) -> Answer:
    problem = open_problem(arguments.problem)
    states, step = _query(arguments, problem)
    check_outputs(arguments, arguments.output)
    result = compute_bound(arguments, problem)
    if arguments.output is not None:
        result.save(arguments.output)
    values = _values(result, states, step)
    lines = chain(
        problem_lines(problem),
        _value_lines(values) if len(states) else _sample_lines(result, step),
        ["", *report_lines(result), *written(arguments.output)],
    )
    return Answer(lines, {**values, "report": result.report.summary(), "output": arguments.output})


def verify(arguments: Namespace) -> Answer:
    name = plain_text(arguments.file)
    try:
        saved = load_bound(arguments.file)
        states, step = _query(arguments, saved.problem)
        saved.verify()
    except CertificateError as error:
        lines = [f"FAILED: {name} proves nothing; do not use its values.", plain_text(str(error))]
        return Answer(lines, {"verified": False, "reason": str(error)}, passed=False)
    values = _values(saved, states, step)
    verdict = f"Verified: the certificate in {name} holds for the problem saved with it."
    return Answer(
        chain(
            [verdict, *problem_lines(saved.problem)], _value_lines(values) if len(states) else []
        ),
        {"verified": True, **values},
    )


def bracket(arguments: Namespace) -> Answer:
    problem = open_problem(arguments.problem)
    if len(arguments.at) != 1:
        raise ProblemError("--at: a bracket needs exactly one start state, such as --at 0.4,0.4")
    options = keywords(arguments, problem) | given(arguments, "runs", "confidence")
    state = options.pop("at")[0]
    check_outputs(arguments, arguments.output)
    with pool_keywords(arguments) as pool:
        result = find_bracket(problem, state, **options, **pool)
    if arguments.output is not None:
        result.bound.save(arguments.output)
    lower, upper = rounded_down(result.lower), rounded_up(result.upper)
    trial, method = result.simulation, result.bound.method_at(state)
    lines = [
        *problem_lines(problem),
        "",
        f"From ({state_text(state.tolist())}), the best possible probability of success "
        f"lies in [{lower}, {upper}].",
        f"  at most {upper}, certified: no controller does better (method: {method})",
        f"  at least {lower}, with {100 * result.confidence:.12g}% confidence: a controller "
        f"succeeded in {trial.successes:,} of {counted(trial.runs, 'simulated run')}",
        "",
        *report_lines(result.bound),
        *written(arguments.output),
    ]
    data = {
        "problem": problem.name,
        "state": state.tolist(),
        "lower": result.lower,
        "upper": result.upper,
        "method": method,
        "confidence": result.confidence,
        "successes": trial.successes,
        "runs": trial.runs,
        "report": result.bound.report.summary(),
        "output": arguments.output,
    }
    return Answer(lines, data)


def compute_bound(arguments: Namespace, problem: ReachAvoid) -> Bound:
    options = keywords(arguments, problem)
    with pool_keywords(arguments) as pool:
        return upper_bound(problem, **options, **pool)


def report_lines(result: Bound) -> list[str]:
    """What the bound is made of, and whatever went wrong on the way."""
    report = result.report
    pieces = ", ".join(f"{piece.method} ({len(piece)})" for piece in result.pieces)
    blocks = counted(len(report.blocks), "block")
    solved = f"; {blocks} given to {report.backend}" if report.blocks else ""
    lines = [f"Bound computed in {report.seconds:.3g} s from {pieces}{solved}."]
    if report.fallbacks:
        lines.append(f"{report.fallbacks:,} of {blocks} fell back to another back end.")
    if report.failed:
        lines.append(
            f"{report.failed:,} of {blocks} failed. The bound still holds, but may be looser."
        )
    return lines + [f"Note: {plain_text(note)}" for note in report.notes]


def _query(arguments: Namespace, problem: ReachAvoid) -> tuple[Floats, int]:
    """The states to evaluate, those of --at and then those of --states, and the step."""
    states = states_of(arguments.at, problem)
    if arguments.states is not None:
        states = np.vstack([states, load_states(arguments.states, problem.n_states)])
    return states, as_step(arguments.step or 0, problem.horizon)


def _values(result: Bound, states: Floats, step: int) -> dict[str, Any]:
    return {
        "problem": result.problem.name,
        "step": step,
        "states": states.tolist(),
        "upper": result(states, step).tolist(),
        "methods": result.method_at(states, step),
    }


def _value_lines(values: dict[str, Any]) -> Iterator[str]:
    rows = zip(
        map(state_text, values["states"]),
        map(rounded_up, values["upper"]),
        values["methods"],
        strict=True,
    )
    yield ""
    yield from table([f"state at step {values['step']}", "upper bound", "method"], rows)
    yield ""
    yield "Certified: from that state, no controller succeeds with a higher probability."
    yield "The best controller may do worse; 'sdpcore bracket' gives a lower end too."
    yield from (meaning for name, meaning in _NOT_METHODS.items() if name in values["methods"])


def _sample_lines(result: Bound, step: int) -> Iterator[str]:
    """The bound at a few round states, for a user who has named none."""
    scaling = fit_scaling(result.problem)
    states = sample_states(result.problem, scaling, _SAMPLES_SHOWN, np.random.default_rng(0))
    decimals = (2 - np.floor(np.log10(scaling.scale))).astype(int).tolist()
    states = np.array([list(map(round, state, decimals)) for state in states.tolist()])
    yield from _value_lines(_values(result, states, step))
    yield "These states were drawn at random. Name your own with --at or --states."
