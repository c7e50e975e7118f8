"""The saved form of slabs, as docs/methods/slabs.md lays it out. Reading checks form, not truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.slabs.certificate.boxes import CertifiedBox
from sdpcore.bounds.slabs.certificate.polyline import Polyline
from sdpcore.bounds.slabs.certificate.shadows import Shadows, SlabMove, SlabSets
from sdpcore.bounds.slabs.certificate.smoothing import FLOOR
from sdpcore.bounds.slabs.certificate.tables import LARGEST_EXPONENT, LATTICE, MOST_NODES, Tables
from sdpcore.errors import ProblemError
from sdpcore.io.fields import read_fields, read_items, read_numbers
from sdpcore.model.checks.limits import MAX_MODES, MAX_STATES, MAX_TERMS
from sdpcore.model.checks.validation import as_count, within
from sdpcore.model.problem import ReachAvoid

_STEP_KEYS = ("directions", "radii", "safe", "goal", "holes", "move")
_MOVE_KEYS = ("weights", "groups", "pushes", "deviations", "drifts", "exponents", "tables")


def write_slabs(
    sets: Sequence[SlabSets], moves: Sequence[SlabMove], tables: Sequence[Sequence[Tables]]
) -> list[dict[str, Any]]:
    return [
        {
            "directions": step_sets.direction.tolist(),
            "radii": step_sets.radius.tolist(),
            "safe": write_shadows(step_sets.safe),
            "goal": step_sets.goal and write_shadows(step_sets.goal),
            "holes": step_sets.holes.tolist(),
            "move": _write_move(moves[step], tables[step]) if step < len(moves) else None,
        }
        for step, step_sets in enumerate(sets)
    ]


def _write_move(move: SlabMove, tables: Sequence[Tables]) -> dict[str, Any]:
    return {
        "weights": move.weights.tolist(),
        "groups": move.groups.tolist(),
        "pushes": [write_shadows(push) for push in move.pushes],
        "deviations": move.deviation.tolist(),
        "drifts": _write_intervals(move.drift),
        "exponents": [row.exponent for row in tables],
        "tables": [[_write_table(line, row.unit) for line in row.lines] for row in tables],
    }


def _write_table(line: Polyline, unit: float) -> dict[str, Any]:
    return {"nodes": (line.nodes / unit).astype(np.int64).tolist(), "values": line.values.tolist()}


def write_shadows(shadows: Shadows) -> dict[str, Any]:
    return {**_write_sides(shadows), "box": write_box(shadows.box)}


def write_box(box: CertifiedBox | None) -> dict[str, Any] | None:
    return None if box is None else {"centre": box.centre.tolist(), **_write_sides(box)}


def _write_sides(sides: Shadows | CertifiedBox) -> dict[str, Any]:
    return {
        "intervals": _write_intervals(sides.intervals),
        "multipliers": sides.multipliers.tolist(),
    }


def _write_intervals(intervals: Floats) -> list[Any]:
    plain = intervals.astype(object)
    plain[np.isinf(intervals)] = None
    return plain.tolist()


def read_slabs(
    data: Any, problem: ReachAvoid
) -> tuple[Floats, list[SlabSets], list[SlabMove], list[list[Tables]]]:
    method, origin, steps = read_fields(data, "slabs", ("method", "origin", "steps"))
    if method != "slabs":
        raise ProblemError('method: expected "slabs"')
    sets: list[SlabSets] = []
    moves, tables = [], []
    for k, step in enumerate(read_items(steps, "steps", 0, problem.horizon + 1)):
        *fields, move = read_fields(step, f"steps[{k}]", _STEP_KEYS)
        with within(f"steps[{k}]"):
            most = len(sets[-1].direction) if sets else MAX_TERMS
            sets.append(_read_sets(fields, most, problem.n_states))
            if k == len(steps) - 1 and move is not None:
                raise ProblemError("move: the last step has none")
    for k, step_sets in enumerate(sets[1:]):
        *fields, exponents, rows = read_fields(steps[k]["move"], f"steps[{k}].move", _MOVE_KEYS)
        with within(f"steps[{k}].move"):
            count = len(step_sets.direction)
            moves.append(_read_move(fields, count))
            tables.append(_read_tables(exponents, rows, count, len(moves[-1].weights)))
    return read_numbers(origin, "origin", (problem.n_states,)), sets, moves, tables


def _read_sets(fields: list[Any], most: int, n: int) -> SlabSets:
    directions, radii, safe, goal, holes = fields
    count = len(read_items(directions, "directions", 1, most))
    return SlabSets(
        read_numbers(directions, "directions", (count, n)),
        read_numbers(radii, "radii", (count, n), least=0),
        read_shadows(safe, "safe", count),
        None if goal is None else read_shadows(goal, "goal", count),
        np.zeros((count, 0, 2))
        if isinstance(holes, list) and holes == [[]] * count
        else read_numbers(holes, "holes", (count, -1, 2)),
    )


def _read_move(fields: list[Any], count: int) -> SlabMove:
    weights, groups, pushes, deviations, drifts = fields
    modes = len(read_items(weights, "weights", 1, MAX_MODES))
    places = read_numbers(groups, "groups", (modes,))
    if set(places.tolist()) != set(range(len(read_items(pushes, "pushes", 1, modes)))):
        raise ProblemError("groups: must name every push, and nothing else")
    move = SlabMove(
        read_numbers(weights, "weights", (modes,), least=0, most=1),
        places.astype(np.intp),
        tuple(read_shadows(push, "pushes", count) for push in pushes),
        read_numbers(deviations, "deviations", (count, modes), least=0),
        _read_intervals(drifts, "drifts", (count, modes, 2)),
    )
    if any((np.diff(ends) < 0).any() for ends in (move.drift, *(p.intervals for p in move.pushes))):
        raise ProblemError("drifts: no interval of drifts or pushes may be empty")
    return move


def _read_tables(exponents: Any, rows: Any, count: int, modes: int) -> list[Tables]:
    found = []
    for i, row in enumerate(read_items(rows, "tables", count, count)):
        exponent = read_items(exponents, "exponents", count, count)[i]
        exponent = as_count(exponent, "exponents", -LARGEST_EXPONENT, LARGEST_EXPONENT)
        tables = read_items(row, f"tables[{i}]", modes, modes)
        lines = (_read_table(table, f"tables[{i}]", 2.0**exponent) for table in tables)
        found.append(Tables(exponent, tuple(lines)))
    return found


def _read_table(data: Any, field: str, unit: float) -> Polyline:
    nodes, values = read_fields(data, field, ("nodes", "values"))
    shape = (len(read_items(nodes, f"{field}.nodes", 2, MOST_NODES)),)
    nodes = read_numbers(nodes, f"{field}.nodes", shape, least=-LATTICE, most=LATTICE)
    if (nodes != np.rint(nodes)).any() or (nodes[1:] <= nodes[:-1]).any():
        raise ProblemError(f"{field}.nodes: must be increasing whole numbers")
    return Polyline(
        nodes * unit, read_numbers(values, f"{field}.values", shape, least=FLOOR, most=1)
    )


def read_shadows(data: Any, field: str, count: int) -> Shadows:
    intervals, multipliers, box = read_fields(data, field, ("intervals", "multipliers", "box"))
    return Shadows(*_read_sides([intervals, multipliers], field, count), read_box(box, field))


def read_box(data: Any, owner: str) -> CertifiedBox | None:
    if data is None:
        return None
    field = f"{owner}.box"
    centre, *sides = read_fields(data, field, ("centre", "intervals", "multipliers"))
    dim = len(read_items(centre, f"{field}.centre", 1, MAX_STATES))
    centre = read_numbers(centre, f"{field}.centre", (dim,))
    return CertifiedBox(centre, *_read_sides(sides, field, dim))


def _read_sides(sides: list[Any], field: str, count: int) -> tuple[Floats, Floats]:
    intervals, multipliers = sides
    return (
        _read_intervals(intervals, f"{field}.intervals", (count, 2)),
        read_numbers(multipliers, f"{field}.multipliers", (count, 2, -1)),
    )


def _read_intervals(data: Any, field: str, shape: tuple[int, ...]) -> Floats:
    """Pairs of ends, of which null is the infinite one."""

    def flatten(value: Any, depth: int) -> list[Any]:
        items = read_items(value, field, shape[depth], shape[depth])
        if depth == len(shape) - 1:
            return items
        return [end for item in items for end in flatten(item, depth + 1)]

    ends = flatten(data, 0)
    finite = read_numbers([0 if end is None else end for end in ends], field, (len(ends),))
    unbounded = np.reshape([end is None for end in ends], shape)
    return np.where(unbounded, [-np.inf, np.inf], finite.reshape(shape))
