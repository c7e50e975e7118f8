"""``bound`` and ``verify``: the commands about upper bounds."""

from argparse import Namespace
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.bound import Bound
from sdpcore.bounds.loading import load_bound
from sdpcore.bounds.upper import upper_bound
from sdpcore.cli.arguments import (
    AddCommand,
    add_at,
    add_job,
    add_pool,
    add_query,
    add_solver,
)
from sdpcore.cli.inputs import (
    check_outputs,
    keywords,
    open_problem,
    pool_keywords,
    query,
)
from sdpcore.cli.printing import (
    Answer,
    counted,
    problem_lines,
    state_heading,
    state_text,
    table,
    written,
)
from sdpcore.errors import CertificateError
from sdpcore.model import ReachAvoid
from sdpcore.output import plain_text, rounded_up
from sdpcore.scaled.scaling import fit_scaling, sample_states

_SAMPLES_SHOWN = 5
_NOT_METHODS = {
    "exact": "exact: there the run has already succeeded (1) or failed (0).",
    "trivial": "trivial: no method proved less than 1 there.",
}


def declare(command: AddCommand) -> None:
    sub = command(bound, "compute a success probability that no controller exceeds")
    add_job(sub, "a state to report, and to be tightest at; repeat for more")
    add_query(sub)
    sub.add_argument("-o", "--output", metavar="FILE", help="save the bound and its certificate")
    add_solver(sub)
    add_pool(sub)

    sub = command(verify, "check a saved bound again, with no solver")
    sub.add_argument("file", metavar="FILE", help="written by 'sdpcore bound -o'")
    add_at(sub, "a state to report if the check passes; repeat for more")
    add_query(sub)


def bound(arguments: Namespace) -> Answer:
    problem = open_problem(arguments.problem)
    states, step = query(arguments, problem)
    check_outputs(arguments, arguments.output)
    result = compute_bound(arguments, problem)
    if arguments.output is not None:
        result.save(arguments.output)
    values = _values(result, states, step)
    lines = chain(
        problem_lines(problem),
        _value_lines(problem, values) if len(states) else _sample_lines(result, step),
        ["", *report_lines(result), *written(arguments.output)],
    )
    return Answer(lines, {**values, "report": result.report.summary(), "output": arguments.output})


def verify(arguments: Namespace) -> Answer:
    name = plain_text(arguments.file)
    try:
        saved = load_bound(arguments.file)
        states, step = query(arguments, saved.problem)
        saved.verify()
    except CertificateError as error:
        lines = [f"FAILED: {name} proves nothing; do not use its values.", plain_text(str(error))]
        return Answer(lines, {"verified": False, "reason": str(error)}, passed=False)
    values = _values(saved, states, step)
    verdict = f"Verified: the certificate in {name} holds for the problem saved with it."
    return Answer(
        chain(
            [verdict, *problem_lines(saved.problem)],
            _value_lines(saved.problem, values) if len(states) else [],
        ),
        {"verified": True, **values},
    )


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
    outcome = f" from {pieces}" if pieces else "; no method proved less than 1"
    lines = [f"Bound computed in {report.seconds:.3g} s{outcome}{solved}."]
    if report.fallbacks:
        lines.append(f"{report.fallbacks:,} of {blocks} fell back to another back end.")
    if report.failed:
        lines.append(
            f"{report.failed:,} of {blocks} failed. The bound still holds, but may be looser."
        )
    return lines + [f"Note: {plain_text(note)}" for note in report.notes]


def _values(result: Bound, states: Floats, step: int) -> dict[str, Any]:
    return {
        "problem": result.problem.name,
        "step": step,
        "state_names": list(result.problem.state_names),
        "states": states.tolist(),
        "upper": result(states, step).tolist(),
        "methods": result.method_at(states, step),
    }


def _value_lines(problem: ReachAvoid, values: dict[str, Any]) -> Iterator[str]:
    rows = zip(
        map(state_text, values["states"]),
        map(rounded_up, values["upper"]),
        values["methods"],
        strict=True,
    )
    yield ""
    heading = f"{state_heading(problem)} at step {values['step']}"
    yield from table([heading, "upper bound", "method"], rows)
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
    yield from _value_lines(result.problem, _values(result, states, step))
    yield "These states were drawn at random. Name your own with --at or --states."
