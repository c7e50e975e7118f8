"""What can be tested of MOSEK without a licence, beyond the conformance suite's stand-in."""

import signal
import sys
from contextlib import suppress

import pytest

import sdpcore as sc
from sdpcore.backends import Status, open_backend, resolve
from sdpcore.backends.conformance.programs import pencil
from sdpcore.bounds.upper import make_request
from sdpcore.errors import BackendError
from tests.backends.stand_in import replace_optimiser
from tests.sdp.mosek_tasks import import_mosek, solve_file
from tests.sdp.programs import CASES, violation

mosek = import_mosek()


@pytest.mark.parametrize("suffix", ["cbf", "ptf"])
@pytest.mark.parametrize("name", CASES)
def test_the_model_that_mosek_writes_has_the_optimum(name, suffix, tmp_path):
    from mosek.fusion import Model

    from sdpcore.backends.solvers.mosek import fill

    case, path = CASES[name], tmp_path / f"model.{suffix}"
    with Model() as model:
        fill(model, case.program)
        model.writeTask(str(path))
    answer = solve_file(path)
    assert answer["info"]["pobj"] == pytest.approx(case.optimum, abs=1e-5)
    # Fusion puts a variable fixed at 1 before ours.
    assert violation(case.program, answer["x"][1:]) < 1e-5


def refuse(monkeypatch, when=lambda task: True):
    """Makes the licence server say no. Returns the licence settings of each request."""
    calls, granted = [], mosek.Task.optimize
    settings = mosek.iparam.cache_license, mosek.iparam.license_wait

    def optimize(task):
        calls.append([task.getintparam(setting) for setting in settings])
        if when(task):
            raise mosek.Error(mosek.rescode.err_license_max, "No token\nis free.")
        return granted(task)

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    return calls


@pytest.fixture
def licensed(monkeypatch):
    replace_optimiser(monkeypatch)


def test_a_busy_server_is_asked_again_with_the_users_options(licensed, monkeypatch):
    calls = refuse(monkeypatch, lambda _: len(calls) == 1)
    with pytest.raises(BackendError, match="No token is free"):
        resolve("mosek", False)
    for _ in range(2):
        assert resolve("mosek", False, {"licenseWait": "on"}).names == ("mosek",)
    # Neither probe keeps its token, and one that has passed is not repeated.
    assert calls == [[0, 0], [0, 1]]


def test_a_licence_for_linear_programs_fails_the_probe(licensed, monkeypatch):
    def is_semidefinite(task):
        kinds = [task.getdomaintype(task.getaccdomain(k)) for k in range(task.getnumacc())]
        return mosek.domaintype.svec_psd_cone in kinds

    refuse(monkeypatch, is_semidefinite)
    assert resolve("mosek").names == ("clarabel", "scs")


def test_a_worker_with_no_token_falls_back(licensed, monkeypatch):
    request = make_request(sc.example("ball-1x1"), "sum", None, None, resolve("mosek"), 0)
    strict = resolve("mosek", False)
    sys.modules["sdpcore.backends.solvers.mosek"]._licensed.clear()  # As in a new process.
    refuse(monkeypatch)
    report = request.run().report
    assert (report.backend, report.fallbacks, report.failed) == ("mosek", 6, 0)
    with pytest.raises(BackendError, match="No token"):
        list(strict.open())


def test_a_licence_lost_in_mid_run_is_a_failed_block(licensed, monkeypatch):
    backend = open_backend("mosek")
    refuse(monkeypatch)
    solution = backend.solve(CASES["ball"].program)
    assert solution.status is Status.ERROR and "No token" in solution.message


def test_auto_keeps_mosek_for_large_blocks(licensed):
    backends = resolve().open()
    assert [backends.first_name(pencil(k).program) for k in (5, 45)] == ["clarabel", "mosek"]
    assert [sc.solve(pencil(k).program).backend for k in (5, 45)] == ["clarabel", "mosek"]
    assert resolve(options={"intpntMaxIterations": 50}).names[0] == "mosek"


def test_ctrl_c_in_a_callback_is_raised(licensed, monkeypatch):
    backend, granted = open_backend("mosek"), mosek.Task.optimize

    def optimize(task):
        with suppress(KeyboardInterrupt):  # What MOSEK does with all that a callback raises.
            signal.raise_signal(signal.SIGINT)
        return granted(task)

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            backend.solve(CASES["ball"].program)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
