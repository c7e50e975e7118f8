"""What can be tested of MOSEK without a licence, beyond the conformance suite's stand-in."""

import pytest

from sdpcore.backends import Status, open_backend
from sdpcore.errors import BackendError
from tests.backends.stand_in import replace_optimiser
from tests.sdp.mosek_tasks import import_mosek, solve_file
from tests.sdp.programs import CASES, violation

mosek = import_mosek()


@pytest.mark.parametrize("suffix", ["cbf", "ptf"])
@pytest.mark.parametrize("name", CASES)
def test_the_model_that_mosek_writes_has_the_optimum(name, suffix, tmp_path):
    from mosek.fusion import Model

    from sdpcore.backends.mosek import fill

    case, path = CASES[name], tmp_path / f"model.{suffix}"
    with Model() as model:
        fill(model, case.program)
        model.writeTask(str(path))
    answer = solve_file(path)
    assert answer["info"]["pobj"] == pytest.approx(case.optimum, abs=1e-5)
    # Fusion puts a variable fixed at 1 before ours.
    assert violation(case.program, answer["x"][1:]) < 1e-5


def refuse(monkeypatch):
    calls = []

    def optimize(task):
        calls.append(1)
        raise mosek.Error(mosek.rescode.err_license_expired, "The license\nhas expired.")

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    return calls


def test_a_bad_licence_is_probed_once(monkeypatch):
    from sdpcore.backends.mosek import licence_error

    calls = refuse(monkeypatch)
    licence_error.cache_clear()
    try:
        for _ in range(3):
            with pytest.raises(BackendError, match="license has expired"):
                open_backend("mosek")
    finally:
        licence_error.cache_clear()
    assert len(calls) == 1


def test_a_licence_lost_in_mid_run_is_a_failed_block(monkeypatch):
    replace_optimiser(monkeypatch)
    backend = open_backend("mosek")
    refuse(monkeypatch)
    solution = backend.solve(CASES["ball"].program)
    assert solution.status is Status.ERROR and "expired" in solution.message
