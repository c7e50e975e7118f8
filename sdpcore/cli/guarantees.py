"""``guarantee``: certified lower bounds, and the sets of starts that reach a level."""

import json
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.cli.arguments import (
    AddCommand,
    add_at,
    add_pool,
    add_problem,
    add_seed,
    add_states,
    add_view,
    ranges,
)
from sdpcore.cli.inputs import check_outputs, given, open_problem, pool_keywords, query, some_states
from sdpcore.cli.printing import (
    Answer,
    counted,
    problem_lines,
    state_heading,
    state_text,
    table,
    written,
)
from sdpcore.errors import ProblemError
from sdpcore.guarantees import lower
from sdpcore.guarantees.loading import read_region
from sdpcore.guarantees.registry import NAMES
from sdpcore.guarantees.result import Guarantee, describe, success_of
from sdpcore.guarantees.starts import StartSet, start_set
from sdpcore.output import plain_text

_VERTICES_SHOWN = 12


def declare(command: AddCommand) -> None:
    sub = command(guarantee, "prove a success probability that a controller reaches")
    add_problem(sub)
    add_at(sub, "a start to report, and to be best at; repeat for more")
    add_states(sub)
    add = sub.add_argument
    add("--over", type=_region, metavar="LOW,HIGH,...", help="a box of starts, or a set in JSON")
    add("--level", type=float, metavar="P", help="find the starts that reach this probability")
    add_view(sub)
    add("--method", type=str.lower, choices=NAMES, help="default: auto")
    add_seed(sub)
    add("-o", "--output", metavar="FILE", help="save the guarantee and its certificate")
    add("--save-policy", metavar="FILE", help="save the policy from the one start given")
    add_pool(sub)


def guarantee(arguments: Namespace) -> Answer:
    problem = open_problem(arguments.problem)
    states, _ = query(arguments, problem)
    _check_flags(arguments, len(states))
    check_outputs(arguments, arguments.output, arguments.save_policy)
    options, starts = given(arguments, "method", "workers", "rng"), None
    if arguments.over is not None:
        options["over"] = read_region(arguments.over, problem)
    elif arguments.level is None:
        options["at"] = states
    with pool_keywords(arguments) as pool:
        if arguments.level is None:
            proof = lower.guarantee(problem, **options, **pool)
        else:
            view = given(arguments, "axes", "through")
            starts = start_set(problem, arguments.level, **view, **options, **pool)
            proof = starts.guarantee
    if arguments.output is not None:
        proof.save(arguments.output)
    if arguments.save_policy is not None:
        proof.policy_from(states[0]).save(arguments.save_policy)

    data = guarantee_values(proof, states)
    lines = list(guarantee_lines(proof, data))
    if starts is not None:
        data["start_set"] = _start_set_data(starts, states)
        lines = [*_start_set_lines(starts), *lines]
    elif not len(states) and proof.over is None:
        lines = list(guarantee_lines(proof, guarantee_values(proof, some_states(problem))))
        lines.append("These starts were drawn at random. Name your own with --at or --states.")
    files = written(arguments.output) + written(arguments.save_policy)
    data |= {"output": arguments.output, "policy": arguments.save_policy}
    return Answer(chain(problem_lines(problem), lines, files), data)


def guarantee_values(proof: Guarantee, states: Floats) -> dict[str, Any]:
    """What ``--json`` says of a guarantee, at (N, n) starts."""
    risks = proof.risk(states)
    reasons = np.full(len(states), "", dtype=object)
    reasons[risks == 1] = proof.reason(states[risks == 1])
    return {
        "problem": proof.problem.name,
        "states": states.tolist(),
        "guaranteed": success_of(risks).tolist(),
        "risk": risks.tolist(),
        "methods": proof.method_at(states),
        "reasons": reasons.tolist(),
        "worst": proof.worst,
        "worst_risk": proof.worst_risk,
    }


def guarantee_lines(proof: Guarantee, values: dict[str, Any]) -> Iterator[str]:
    """The same as text."""
    if proof.over is not None:
        yield from ("", plain_text(str(proof)))
    if values["states"]:
        columns = (map(state_text, values["states"]), map(describe, values["risk"]))
        rows = zip(*columns, values["methods"], strict=True)
        yield ""
        yield from table([state_heading(proof.problem, "start"), "guarantee", "method"], rows)
        yield ""
        yield "Certified: from that start a policy does this well. See 'guarantee --save-policy'."
        for reason in dict.fromkeys(filter(None, values["reasons"])):
            yield f"Where it is 0: {plain_text(reason)}."


def _region(text: str) -> Any:
    """A set as it stands in a problem file."""
    if not text.lstrip().startswith("{"):
        lows, highs = zip(*ranges(text), strict=True)
        return {"box": {"lower": list(lows), "upper": list(highs)}}
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise ArgumentTypeError(f"expected a set in JSON, got {text!r:.60}") from None


def _check_flags(arguments: Namespace, starts: int) -> None:
    if arguments.level is not None and arguments.over is not None:
        raise ProblemError("--over: give either --over or --level, not both")
    if arguments.level is None and (flags := given(arguments, "axes", "through")):
        raise ProblemError(f"--{next(iter(flags))}: is for a start set, so it needs --level")
    if arguments.save_policy is not None and starts != 1:
        raise ProblemError(f"--save-policy: needs exactly one start, got {starts}")


def _start_set_data(starts: StartSet, states: Floats) -> dict[str, Any]:
    polytope, vertices = starts.polytope, starts.vertices
    return {
        "level": starts.level,
        "axes": list(starts.axes),
        "through": starts.through.tolist(),
        "share": starts.share,
        "polytope": polytope and {"A": polytope.A.tolist(), "b": polytope.b.tolist()},
        "vertices": None if vertices is None else vertices.tolist(),
        "contains": starts.contains(states).tolist(),
    }


def _start_set_lines(starts: StartSet) -> Iterator[str]:
    problem = starts.guarantee.problem
    names = [plain_text(problem.state_names[axis]) for axis in starts.axes]
    where = "the safe starts"
    if len(names) < problem.n_states:
        where += f" along {', '.join(names)} through ({state_text(starts.through.tolist())})"
    yield ""
    yield f"Of {where}, about {starts.share:.0%}"
    yield f"are proved to succeed with a probability of at least {float(starts.level)!r}."
    yield "The set is certified; its share is estimated from a sample."
    if starts.vertices is None:
        yield "The set is not given as a polytope; test starts with --at or --states."
        if not starts.share and starts.guarantee.reason():
            yield f"Nothing is proved: {plain_text(starts.guarantee.reason())}."
        return
    count = len(starts.vertices)
    yield f"It holds a polytope with {counted(count, 'corner')}; --json gives its faces."
    if count <= _VERTICES_SHOWN:
        yield ""
        # In full, since a rounded corner could lie outside the set.
        yield from table(names, ([*map(repr, vertex)] for vertex in starts.vertices.tolist()))
