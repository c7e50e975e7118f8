"""Put SCS in the place of MOSEK's optimiser. The Fusion model and its read-back stay real."""

import threading
from collections import defaultdict

import numpy as np
import scs

from sdpcore.backends import registry
from sdpcore.backends.quiet import muted
from tests.sdp.mosek_tasks import import_mosek, put_duals, solve_task


def replace_optimiser(monkeypatch):
    """Report SCS's answer with the codes that MOSEK's manual gives for each outcome."""
    mosek = import_mosek()
    from sdpcore.backends.solvers import mosek as backend

    problem, solution, codes = mosek.prosta, mosek.solsta, mosek.rescode
    outcomes = {
        scs.SOLVED: (problem.prim_and_dual_feas, solution.optimal, codes.ok),
        scs.INFEASIBLE: (problem.prim_infeas, solution.prim_infeas_cer, codes.ok),
        scs.UNBOUNDED: (problem.dual_infeas, solution.dual_infeas_cer, codes.ok),
        scs.SOLVED_INACCURATE: (problem.unknown, solution.unknown, codes.trm_max_iterations),
    }
    items = defaultdict(dict)

    def optimize(task):
        assert task.getintparam(mosek.iparam.num_threads) == 1
        limit = task.getintparam(mosek.iparam.intpnt_max_iterations)
        with muted():
            answer = solve_task(task, max_iters=limit if limit < 10 else 10_000)
        info = answer["info"]
        status = scs.SOLVED_INACCURATE if limit < 10 else info["status_val"]
        own = items[id(task)]
        own["prosta"], own["solsta"], code = outcomes[status]
        own[mosek.iinfitem.optimize_response] = int(code)
        own[mosek.iinfitem.intpnt_iter] = info["iter"]
        own["doty"] = put_duals(task, np.nan_to_num(answer["y"]), answer["sources"])
        task.putxx(mosek.soltype.itr, [value if value == value else 0.0 for value in answer["x"]])
        return code

    def cone_duals(task, _, index, into):
        into[:] = items[id(task)]["doty"][index]

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    monkeypatch.setattr(mosek.Task, "getaccdoty", cone_duals)
    monkeypatch.setattr(mosek.Task, "getprosta", lambda task, _: items[id(task)]["prosta"])
    monkeypatch.setattr(mosek.Task, "getsolsta", lambda task, _: items[id(task)]["solsta"])
    monkeypatch.setattr(mosek.Task, "getintinf", lambda task, item: items[id(task)][item])
    monkeypatch.setattr(backend, "_licensed", threading.Event())
    monkeypatch.setattr(registry, "_mosek_licence_configured", lambda: True)
