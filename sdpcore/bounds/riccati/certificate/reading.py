"""Read saved Riccati sums, as docs/methods/riccati.md lays them out. `verify` gives the proof."""

from typing import Any

from sdpcore.bounds.lmi.certificate.storage import read_scaling
from sdpcore.bounds.riccati.certificate.averaging import Selection
from sdpcore.bounds.riccati.certificate.sums import (
    RiccatiSums,
    SetMultipliers,
    StepMultipliers,
    TermSum,
)
from sdpcore.io.fields import read_fields, read_items, read_numbers
from sdpcore.model.checks.limits import MAX_FACES, MAX_MODES, MAX_STATES, MAX_TERMS
from sdpcore.model.checks.validation import as_count, within
from sdpcore.model.problem import ReachAvoid
from sdpcore.sdp.packing import unpack

_STEP_KEYS = ("step", "terms", "safe", "goal", "weights", "inputs", "shares", "pooled", "pooling")
_MOST_LIMITS = 2 * MAX_FACES  # of a goal and a safe set


def read_sums(data: Any, problem: ReachAvoid) -> RiccatiSums:
    """Read what `RiccatiSums.to_dict` wrote."""
    _, scaling, saved = read_fields(data, "the piece", ("method", "frame", "sums"))
    sums = [
        _read_sum(steps, f"sums[{place}]", problem)
        for place, steps in enumerate(read_items(saved, "sums", 1, MAX_TERMS))
    ]
    return RiccatiSums(read_scaling(scaling, problem), sums)


def _read_sum(data: Any, field: str, problem: ReachAvoid) -> TermSum:
    order, found = problem.n_states + 1, TermSum([], [], [])
    for k, step in enumerate(read_items(data, field, 1, problem.horizon)):
        fields = read_fields(step, f"{field}[{k}]", _STEP_KEYS)
        stop, terms, safe, goal, weights, inputs, shares, pooled, pooling = fields
        with within(f"{field}[{k}]"):
            found.stops.append(as_count(stop, "step", 0, problem.horizon - 1))
            count = len(read_items(terms, "terms", 1, problem.horizon - k))
            packed = read_numbers(terms, "terms", (count, order * (order + 1) // 2))
            multipliers = StepMultipliers(
                _read_sets(safe, "safe"),
                _read_sets(goal, "goal"),
                read_numbers(weights, "weights", (-1,)),
                read_numbers(inputs, "inputs", (-1, -1, -1)),
                read_numbers(shares, "shares", (-1, -1)),
                None if pooled is None else as_count(pooled, "pooled", 0, count - 1),
                read_numbers(pooling, "pooling", (-1,)),
            )
        found.matrices.append(unpack(packed, order))
        found.multipliers.append(multipliers)
    return found


def _read_sets(data: Any, field: str) -> list[SetMultipliers]:
    by_mode = []
    for j, entry in enumerate(read_items(data, field, 0, MAX_MODES)):
        ball, rank, lines, tau = read_fields(
            entry, f"{field}[{j}]", ("ball", "rank", "lines", "tau")
        )
        with within(f"{field}[{j}]"):
            lines = read_items(lines, "lines", 0, MAX_STATES)
            selection = Selection(
                as_count(ball, "ball", 0, _MOST_LIMITS),
                as_count(rank, "rank", 0, MAX_STATES),
                tuple(as_count(line, "lines", 0, _MOST_LIMITS) for line in lines),
            )
            by_mode.append(SetMultipliers(selection, read_numbers(tau, "tau", (-1, -1))))
    return by_mode
