"""A greedy policy's lookaheads as JSON data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sdpcore.control.admissible import region_of
from sdpcore.control.greedy.lookahead import Lookahead
from sdpcore.errors import ProblemError
from sdpcore.io.fields import read_fields, read_items, read_numbers
from sdpcore.model.checks.validation import within
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.scaling import LEAST_SCALE

_KEYS = ("origin", "center", "half", "forms", "firsts", "starts")


def steps_to_list(steps: Sequence[Lookahead]) -> list[dict[str, Any]]:
    arrays = ((s.origin, s.region.center, s.half, s.forms, s.firsts, s.starts) for s in steps)
    return [dict(zip(_KEYS, (part.tolist() for part in each), strict=True)) for each in arrays]


def steps_from_list(data: Any, problem: ReachAvoid) -> list[Lookahead]:
    steps = []
    for k, entry in enumerate(read_items(data, "steps", problem.horizon, problem.horizon)):
        parts = read_fields(entry, f"steps[{k}]", _KEYS)
        with within(f"steps[{k}]"):
            steps.append(_read_step(parts, problem, k))
    return steps


def _read_step(parts: list[Any], problem: ReachAvoid, step: int) -> Lookahead:
    origin, center, half, forms, firsts, starts = parts
    n, m, region = problem.n_states, problem.n_inputs, region_of(problem.inputs_at(step))
    forms = read_numbers(forms, "forms", (-1, n + m + 1, n + m + 1))
    firsts = read_numbers(firsts, "firsts", (-1,), 0, len(forms) - 1).astype(np.intp)
    if not len(firsts) or firsts[0] or (np.diff(firsts) < 1).any():
        raise ProblemError("firsts: must rise from 0")
    look = Lookahead(
        region,
        read_numbers(origin, "origin", (n,)),
        read_numbers(half, "half", (m,), least=LEAST_SCALE),
        forms,
        firsts,
        read_numbers(starts, "starts", (-1, m)),
    )
    # The forms measure inputs from the saved centre, which another machine may place elsewhere.
    shift = np.eye(n + m + 1)
    shift[n:-1, -1] = (region.center - read_numbers(center, "center", (m,))) / look.half
    return replace(look, forms=shift.T @ forms @ shift)
