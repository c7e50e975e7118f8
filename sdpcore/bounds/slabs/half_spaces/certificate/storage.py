"""The saved form of half-spaces (docs/methods/slabs.md). Reading checks form, not truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpcore.bounds.slabs.certificate.storage import read_box, write_box
from sdpcore.bounds.slabs.half_spaces.certificate.steps import Claims, HalfSpaceStep, Multipliers
from sdpcore.errors import ProblemError
from sdpcore.io.fields import read_fields, read_items, read_numbers
from sdpcore.model.checks.limits import MAX_MODES, MAX_TERMS
from sdpcore.model.checks.validation import within
from sdpcore.model.problem import ReachAvoid

_KEYS = ("directions", "radii", "levels", "variances", "box", "pushes", "safe", "goal")


def write_steps(steps: Sequence[HalfSpaceStep]) -> list[dict[str, Any]]:
    return [
        {
            "directions": step.claims.direction.tolist(),
            "radii": step.claims.radius.tolist(),
            "levels": [None if level == np.inf else level for level in step.claims.level.tolist()],
            "variances": step.claims.variance.tolist(),
            "box": write_box(step.box),
            "pushes": [_write_multipliers(push) for push in step.pushes],
            "safe": _write_multipliers(step.safe),
            "goal": None if step.goal is None else _write_multipliers(step.goal),
        }
        for step in steps
    ]


def _write_multipliers(multipliers: Multipliers) -> dict[str, Any]:
    return {"multipliers": multipliers.values.tolist(), "box": write_box(multipliers.box)}


def read_steps(data: Any, problem: ReachAvoid) -> list[HalfSpaceStep]:
    steps: list[HalfSpaceStep] = []
    most = MAX_TERMS
    for k, step in enumerate(read_items(data, "steps", 1, problem.horizon)):
        fields = read_fields(step, f"steps[{k}]", _KEYS)
        with within(f"steps[{k}]"):
            steps.append(_read_step(fields, most, problem.n_states))
        # A row that arrives has ended.
        goal = steps[-1].goal
        most = len(steps[-1].claims.level) - (0 if goal is None else len(goal.values))
    return steps


def _read_step(fields: list[Any], most: int, n: int) -> HalfSpaceStep:
    directions, radii, levels, variances, box, pushes, safe, goal = fields
    if not most:
        raise ProblemError("directions: every row has ended before this step")
    count = len(read_items(directions, "directions", 1, most))
    infinite = [level is None for level in read_items(levels, "levels", count, count)]
    finite = read_numbers([0 if level is None else level for level in levels], "levels", (count,))
    claims = Claims(
        read_numbers(directions, "directions", (count, n)),
        read_numbers(radii, "radii", (count, n), least=0),
        np.where(infinite, np.inf, finite),
        read_numbers(variances, "variances", (count, 2), least=0),
    )
    pushes = read_items(pushes, "pushes", 1, MAX_MODES)
    return HalfSpaceStep(
        claims,
        read_box(box, "safe"),
        tuple(_read_multipliers(push, "pushes", count, count) for push in pushes),
        _read_multipliers(safe, "safe", count, count),
        None if goal is None else _read_multipliers(goal, "goal", 1, count),
    )


def _read_multipliers(data: Any, field: str, fewest: int, most: int) -> Multipliers:
    values, box = read_fields(data, field, ("multipliers", "box"))
    count = len(read_items(values, f"{field}.multipliers", fewest, most))
    return Multipliers(
        read_numbers(values, f"{field}.multipliers", (count, -1)), read_box(box, field)
    )
