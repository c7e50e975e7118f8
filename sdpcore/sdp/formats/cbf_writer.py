"""Programs as files in the Conic Benchmark Format, version 3."""

import numpy as np

from sdpcore.sdp.packing import coefficient_rows, cone_rows
from sdpcore.sdp.program import Program

ORDERS_NOTE = "# sdpcore block orders:"
_CONES = {"zero": "L=", "nonnegative": "L+", "second_order": "Q", "exponential": "EXP"}


def format_cbf(program: Program) -> str:
    """The text of a ``.cbf`` file with the program's variables, in order, and its optimum."""
    n, matrix = program.pattern.variables, coefficient_rows(program)
    orders: list[str] = []
    cones: list[str] = []
    count = 0
    data: dict[str, list[str]] = {name: [] for name in ("ACOORD", "BCOORD", "HCOORD", "DCOORD")}
    for kind, rows in cone_rows(program.pattern.cones):
        if kind == "semidefinite":
            i, j = np.tril_indices(len(rows))
            # Each entry's index, with a gap for the variable's number where it has one.
            places = [(f"{len(orders)} ", f"{a} {b} ") for a, b in zip(i, j, strict=True)]
            orders.append(str(len(rows)))
            rows, linear, constant = rows[i, j], data["HCOORD"], data["DCOORD"]
        else:
            places = [(f"{count + k} ", "") for k in range(len(rows))]
            cones.append(f"{_CONES[kind]} {len(rows)}")
            count += len(rows)
            linear, constant = data["ACOORD"], data["BCOORD"]
        part = matrix[rows].tocoo()
        for k, variable, value in zip(part.row, part.col, part.data.tolist(), strict=True):
            linear.append(f"{places[k][0]}{variable} {places[k][1]}{value!r}")
        for place, value in zip(places, program.constant[rows].tolist(), strict=True):
            if value:
                constant.append(f"{''.join(place)}{value!r}")

    sign = -1.0 if program.maximise else 1.0
    cost = [f"{k} {sign * value!r}" for k, value in enumerate(program.cost.tolist()) if value]
    sections = [
        ("VER", "", ["3"]),
        ("OBJSENSE", "", ["MAX" if program.maximise else "MIN"]),
        ("VAR", f"{n} 1\n", [f"F {n}"]),
        ("PSDCON", f"{len(orders)}\n", orders),
        ("CON", f"{count} {len(cones)}\n", cones),
        ("OBJACOORD", f"{len(cost)}\n", cost),
        ("OBJBCOORD", "", [repr(sign * float(program.offset))] if program.offset else []),
        *((name, f"{len(body)}\n", body) for name, body in data.items()),
    ]
    # A block of order 1 is written as an inequality, and a comment tells our own reader so.
    ours = program.cones.semidefinite if 1 in program.cones.semidefinite else ()
    notes = (" ".join(map(str, ours[k : k + 20])) for k in range(0, len(ours), 20))
    return "".join(f"{ORDERS_NOTE} {note}\n" for note in notes) + "\n".join(
        f"{name}\n{header}" + "\n".join(body) + "\n" for name, header, body in sections if body
    )
