"""``bound``, and how every command states an upper bound."""

from argparse import Namespace
from collections.abc import Iterator
from itertools import chain
from typing import Any

from sdpcore.arrays import Floats
from sdpcore.bounds.bound import Bound
from sdpcore.bounds.upper import upper_bound
from sdpcore.cli.arguments import (
    AddCommand,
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
    some_states,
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
from sdpcore.model import ReachAvoid
from sdpcore.output import plain_text, rounded_up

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


def bound(arguments: Namespace) -> Answer:
    problem = open_problem(arguments.problem)
    states, step = query(arguments, problem)
    check_outputs(arguments, arguments.output)
    result = compute_bound(arguments, problem)
    if arguments.output is not None:
        result.save(arguments.output)
    values = bound_values(result, states, step)
    lines = chain(
        problem_lines(problem),
        bound_lines(problem, values) if len(states) else _sample_lines(result, step),
        ["", *report_lines(result), *written(arguments.output)],
    )
    return Answer(lines, {**values, "report": result.report.summary(), "output": arguments.output})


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


def bound_values(result: Bound, states: Floats, step: int) -> dict[str, Any]:
    """What ``--json`` says of a bound, at (N, n) states."""
    return {
        "problem": result.problem.name,
        "step": step,
        "state_names": list(result.problem.state_names),
        "states": states.tolist(),
        "upper": result(states, step).tolist(),
        "methods": result.method_at(states, step),
    }


def bound_lines(problem: ReachAvoid, values: dict[str, Any]) -> Iterator[str]:
    """The same as text."""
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
    yield from bound_lines(result.problem, bound_values(result, some_states(result.problem), step))
    yield "These states were drawn at random. Name your own with --at or --states."
