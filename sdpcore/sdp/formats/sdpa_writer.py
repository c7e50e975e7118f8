"""Programs as SDPA sparse files: minimise ``c @ x`` with ``sum_i x_i F_i - F_0`` semidefinite."""

from collections.abc import Iterator

import numpy as np

from sdpcore.arrays import Ints
from sdpcore.errors import ProblemError
from sdpcore.sdp.packing import coefficient_rows, cone_rows, triangle
from sdpcore.sdp.program import Cones, Program

CONES_NOTE = "* sdpcore cones:"
OBJECTIVE_NOTE = "* sdpcore objective:"

# A block's size (negative if diagonal), then for each entry its row, column, sign and our row.
_Block = tuple[int, Ints, Ints, Ints, Ints]


def format_sdpa(program: Program) -> str:
    """The text of a ``.dat-s`` file with the program's variables, in order, and its optimum.

    An equality becomes two inequalities, and a second-order cone an arrow matrix. Comments tell
    our own reader of these, and of an offset or a maximum, which the format lacks.

    Raises
    ------
    ProblemError
        If the program has exponential cones, which the format lacks.
    """
    if program.pattern.cones.exponential:
        raise ProblemError("format: sdpa cannot hold exponential cones; use cbf")
    matrix = coefficient_rows(program)
    sizes: list[int] = []
    entries: list[tuple[int, int, int, int, float]] = []
    for size, i, j, signs, rows in _blocks(program.pattern.cones):
        sizes.append(size)
        block, part = len(sizes), matrix[rows].tocoo()
        constant = -signs * program.constant[rows]
        entries += [(0, block, i[k] + 1, j[k] + 1, constant[k]) for k in np.flatnonzero(constant)]
        entries += [
            (variable + 1, block, i[k] + 1, j[k] + 1, signs[k] * value)
            for k, variable, value in zip(part.row, part.col, part.data, strict=True)
        ]

    # CSDP refuses an empty F_i, so a variable that appears nowhere is confined to [-1, 1].
    idle = np.setdiff1d(np.flatnonzero(program.cost == 0), matrix.indices)
    for variable in idle:
        sizes.append(-2)
        for k, sign in ((1, 1.0), (2, -1.0)):
            entries += [(0, len(sizes), k, k, -1.0), (variable + 1, len(sizes), k, k, sign)]

    cones, lines = program.cones, []
    if cones.zero or cones.second_order or 1 in cones.semidefinite or len(idle):
        kinds = ["zero"] * bool(cones.zero) + ["nonnegative"] * bool(cones.nonnegative)
        kinds += ["second_order"] * len(cones.second_order)
        kinds += ["semidefinite"] * len(cones.semidefinite) + ["idle"] * len(idle)
        # SDPA reads each comment into a buffer of fixed length.
        lines += [f"{CONES_NOTE} {' '.join(kinds[k : k + 6])}" for k in range(0, len(kinds), 6)]
    if program.offset or program.maximise:
        sense = "maximise" if program.maximise else "minimise"
        lines.append(f"{OBJECTIVE_NOTE} {sense} {float(program.offset)!r}")
    lines += [
        str(program.pattern.variables),
        str(len(sizes)),
        " ".join(map(str, sizes)),
        " ".join(map(repr, program.cost.tolist())),
        *(f"{k} {block} {i} {j} {float(value)!r}" for k, block, i, j, value in sorted(entries)),
    ]
    return "\n".join(lines) + "\n"


def _blocks(cones: Cones) -> Iterator[_Block]:
    for kind, rows in cone_rows(cones):
        size = len(rows)
        places = np.arange(size)
        if kind == "zero":
            both = np.arange(2 * size)
            yield -2 * size, both, both, np.repeat([1, -1], size), np.tile(rows, 2)
        elif kind == "nonnegative":
            yield -size, places, places, np.ones_like(places), rows
        elif kind == "second_order":
            i, j = np.r_[places, 0 * places[1:]], np.r_[places, places[1:]]
            yield size, i, j, np.ones_like(i), rows[j - i]
        else:
            i, j = triangle(size)
            yield size, i, j, np.ones_like(i), rows[i, j]
