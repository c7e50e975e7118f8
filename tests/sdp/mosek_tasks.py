"""Solve what MOSEK holds in a task with SCS, which needs no licence and none of our packing."""

import numpy as np
import pytest
import scs
from scipy.sparse import csc_matrix


def import_mosek():
    return pytest.importorskip("mosek", reason='MOSEK is not installed: pip install ".[mosek]"')


def solve_file(path):
    """SCS's answer to a file, as MOSEK reads it."""
    with import_mosek().Task() as task:
        task.readdata(str(path))
        return solve_task(task)


def solve_task(task, **settings):
    mosek = import_mosek()
    assert task.getnumbarvar() == 0 and task.getcfix() == 0
    assert task.getobjsense() == mosek.objsense.minimize
    n = task.getnumvar()
    # SCS's cones in its order. Each holds blocks of rows [F g], for F x + g in the cone.
    parts = {"z": [], "l": [], "q": [], "s": [], "ep": []}

    sources = {kind: [] for kind in parts}

    def add(kind, rows, source):
        parts[kind].append(rows)
        sources[kind].append((*source, len(rows)))

    def add_bounds(row, source, key, lower, upper):
        if key == mosek.boundkey.fx:
            add("z", np.r_[row, -lower][None], (*source, 1))
        if key in (mosek.boundkey.lo, mosek.boundkey.ra):
            add("l", np.r_[row, -lower][None], (*source, 1))
        if key in (mosek.boundkey.up, mosek.boundkey.ra):
            add("l", np.r_[-row, upper][None], (*source, -1))

    for j in range(n):
        add_bounds(np.eye(n)[j], ("variable", j), *task.getvarbound(j))
    for i in range(task.getnumcon()):
        row = np.array([task.getaij(i, j) for j in range(n)])
        add_bounds(row, ("constraint", i), *task.getconbound(i))

    expressions = np.zeros((task.getnumafe(), n + 1))
    for i, row in enumerate(expressions):
        _, columns, values = task.getafefrow(i)
        row[list(columns)], row[n] = values, task.getafeg(i)
    kinds = {
        mosek.domaintype.rzero: "z",
        mosek.domaintype.rplus: "l",
        mosek.domaintype.quadratic_cone: "q",
        mosek.domaintype.svec_psd_cone: "s",  # Both take lower triangles by columns, with √2.
        mosek.domaintype.primal_exp_cone: "ep",  # SCS's order is the reverse of MOSEK's.
    }
    for k in range(task.getnumacc()):
        rows = expressions[list(task.getaccafeidxlist(k))]
        rows[:, n] -= task.getaccb(k)
        kind = kinds[task.getdomaintype(task.getaccdomain(k))]
        step = -1 if kind == "ep" else 1
        add(kind, rows[::step], ("cone", k, step))

    sizes = {kind: [len(rows) for rows in blocks] for kind, blocks in parts.items()}
    cone = {
        "z": sum(sizes["z"]),
        "l": sum(sizes["l"]),
        "q": sizes["q"],
        "s": [int(np.sqrt(2 * size)) for size in sizes["s"]],
        "ep": len(sizes["ep"]),
    }
    rows = np.vstack([rows for blocks in parts.values() for rows in blocks])
    data = {"A": csc_matrix(-rows[:, :n]), "b": rows[:, n].copy(), "c": np.array(task.getc())}
    answer = scs.solve(data, cone, verbose=False, eps_abs=1e-8, eps_rel=1e-8, **settings)
    return answer | {"sources": [source for own in sources.values() for source in own]}


def put_duals(task, y, sources):
    """Store SCS's multipliers in the task. Return those of its cones, which it cannot store."""
    cones = {}
    interior, constraints = import_mosek().soltype.itr, np.zeros(task.getnumcon())
    for what, index, direction, length in sources:
        own, y = y[:length], y[length:]
        if what == "cone":
            cones[index] = own[::direction]
        elif what == "constraint":
            constraints[index] += direction * own[0]
    task.puty(interior, constraints)
    task.putslc(interior, constraints.clip(0))
    task.putsuc(interior, (-constraints).clip(0))
    return cones
