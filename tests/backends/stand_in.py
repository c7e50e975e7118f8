"""Put SCS in the place of MOSEK's optimiser. The Fusion model and its read-back stay real."""

import scs

from sdpcore.backends.quiet import muted
from tests.sdp.mosek_tasks import import_mosek, solve_task


def replace_optimiser(monkeypatch):
    """Report SCS's answer with the codes that MOSEK's manual gives for each outcome."""
    mosek = import_mosek()
    from sdpcore.backends import mosek as backend

    problem, solution, codes = mosek.prosta, mosek.solsta, mosek.rescode
    outcomes = {
        scs.SOLVED: (problem.prim_and_dual_feas, solution.optimal, codes.ok),
        scs.INFEASIBLE: (problem.prim_infeas, solution.prim_infeas_cer, codes.ok),
        scs.UNBOUNDED: (problem.dual_infeas, solution.dual_infeas_cer, codes.ok),
        scs.SOLVED_INACCURATE: (problem.unknown, solution.unknown, codes.trm_max_iterations),
    }
    items = {}

    def optimize(task):
        assert task.getintparam(mosek.iparam.num_threads) == 1
        limit = task.getintparam(mosek.iparam.intpnt_max_iterations)
        with muted():
            answer = solve_task(task, max_iters=limit if limit < 10 else 10_000)
        info = answer["info"]
        status = scs.SOLVED_INACCURATE if limit < 10 else info["status_val"]
        items["prosta"], items["solsta"], code = outcomes[status]
        items[mosek.iinfitem.optimize_response] = int(code)
        items[mosek.iinfitem.intpnt_iter] = info["iter"]
        task.putxx(mosek.soltype.itr, [value if value == value else 0.0 for value in answer["x"]])
        return code

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    monkeypatch.setattr(mosek.Task, "getprosta", lambda *_: items["prosta"])
    monkeypatch.setattr(mosek.Task, "getsolsta", lambda *_: items["solsta"])
    monkeypatch.setattr(mosek.Task, "getintinf", lambda _, item: items[item])
    monkeypatch.setattr(backend, "licence_error", lambda: None)
