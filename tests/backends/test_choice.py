import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scs

from sdpcore.backends import NAMES, Status, backend_info, open_backend, registry, resolve
from sdpcore.backends.conformance.programs import pencil
from sdpcore.errors import BackendError, ProblemError
from tests.sdp.programs import CASES


@pytest.fixture
def uninstall(monkeypatch):
    """Makes packages look absent. MOSEK is absent from the start."""
    absent = {"mosek"}
    is_installed = registry._is_installed
    monkeypatch.setattr(registry, "_is_installed", lambda n: n not in absent and is_installed(n))
    return absent.add


@pytest.mark.parametrize(
    ("backend", "fallback", "names"),
    [
        ("auto", True, ("clarabel", "scs")),
        ("auto", False, ("clarabel",)),
        ("scs", True, ("scs", "clarabel")),
        ("scs", False, ("scs",)),
    ],
)
def test_order(uninstall, backend, fallback, names):
    choice = resolve(backend, fallback)
    assert (choice.names, choice.notice) == (names, None)
    assert tuple(backend.name for backend in choice.open()) == names


def order_for(chain, order):
    return [backend.name for backend in chain.open().suited_to(pencil(order).program)]


def test_auto_chooses_by_the_size_of_the_block(uninstall):
    pytest.importorskip("qics")
    assert order_for(resolve(), 10) == ["clarabel", "scs"]
    assert order_for(resolve(), 40) == ["qics", "clarabel", "scs"]
    assert order_for(resolve(fallback=False), 40) == ["qics"]
    assert order_for(resolve(options={"max_iter": 50}), 40) == ["clarabel", "scs"]
    assert order_for(resolve(options={"qics": {"max_iter": 50}}), 40)[0] == "qics"
    uninstall("qics")
    assert order_for(resolve(), 40) == ["clarabel", "scs"]


def test_scs_takes_its_own_enum():
    chain = resolve("scs", False, {"linear_solver": scs.LinearSolver.QDLDL})
    (backend,) = pickle.loads(pickle.dumps(chain)).open()
    assert backend.solve(CASES["ball"].program).status is Status.OPTIMAL


def test_picos_is_silent_about_a_time_limit(capfd):
    pytest.importorskip("picos")
    assert open_backend("picos", {"timelimit": 9}).solve(CASES["ball"].program).x is not None
    assert capfd.readouterr() == ("", "")


def test_a_missing_back_end_is_replaced_or_an_error(uninstall):
    uninstall("picos")
    choice = resolve("picos", options={"solver": "qics"})
    assert (choice.names, choice.options) == (("clarabel", "scs"), {})
    assert 'pip install ".[picos]"' in choice.notice and "without the solver" in choice.notice
    with pytest.raises(BackendError, match="picos is not installed"):
        resolve("picos", fallback=False)


def test_a_missing_fallback_is_passed_over(uninstall):
    uninstall("scs")
    assert [backend.name for backend in resolve().open()] == ["clarabel"]


def test_options_go_to_the_chosen_back_end_only():
    choice = pickle.loads(pickle.dumps(resolve("clarabel", options={"max_iter": np.int64(1)})))
    backends = choice.open()
    statuses = [backend.solve(CASES["pencil-3"].program).status for backend in backends]
    assert statuses == [Status.LIMIT, Status.OPTIMAL]
    assert list(backends) == list(backends) != list(choice.open())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gurobi",), "backend: 'gurobi'"),
        ((["scs"],), "backend"),
        (("scs", "no"), "fallback"),
        (("scs", True, [1]), "solver_options"),
        (("scs", True, {1: 2}), "solver_options"),
        (("scs", True, {"max_iter": 5}), "did you mean 'max_iters'"),
        (("scs", True, {"max_iters": -1}), "max_iters"),
        (("scs", True, {"eps_abs": float("nan")}), "eps_abs must be a number"),
        (("clarabel", True, {"max_iter": True}), "whole number"),
        (("clarabel", True, {"max_iter": -1}), "clarabel refuses"),
        (("clarabel", True, {"verbose": "no"}), "true or false"),
        (("clarabel", True, {"direct_solve_method": "magic"}), "direct_solve_method"),
        (("auto", True, {"max_itre": 1}), "did you mean 'max_iter'"),
        (("auto", True, {"scs": {"max_iter": 1}}), "did you mean 'max_iters'"),
        (("qics", True, {"tol_gap": -1}), "must not be negative"),
        (("picos", True, {"solver": "glpk"}), "cvxopt or qics"),
        (("picos", True, {"primals": False}), "no option 'primals'"),
        (("picos", True, {"solver": "qics", "qics_params": {"magic": 1}}), "magic"),
    ],
)
def test_bad_arguments(arguments, message, capfd):
    if arguments[0] in ("picos", "qics"):
        pytest.importorskip(arguments[0])
    with pytest.raises(ProblemError, match=message) as caught:
        resolve(*arguments)
    assert "\n" not in str(caught.value) and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("licence", [None, "not a licence"])
def test_auto_without_a_licence_loads_only_what_it_needs(licence, tmp_path):
    environment = {k: v for k, v in os.environ.items() if k != "MOSEKLM_LICENSE_FILE"}
    environment |= {"HOME": str(tmp_path), "USERPROFILE": str(tmp_path)}
    if licence:
        pytest.importorskip("mosek")
        (tmp_path / "mosek").mkdir()
        (tmp_path / "mosek" / "mosek.lic").write_text(licence)
    script = (
        "import sys; from sdpcore.backends import NAMES, resolve\n"
        "print(*(name for name in NAMES if name in sys.modules))\n"
        "print(next(iter(resolve().open())).name)\n"
        "print(*(name for name in NAMES if name in sys.modules))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert (run.stdout.splitlines(), run.stderr) == (["", "clarabel", "clarabel"], "")


def test_info(uninstall):
    infos = {info.name: info for info in backend_info()}
    assert tuple(infos) == NAMES and "GPL" in infos["picos"].note
    mosek = infos["mosek"]
    assert (mosek.installed, mosek.usable, mosek.version) == (False, False, None)
    assert 'pip install ".[mosek]"' in mosek.note
    assert infos["clarabel"].usable and infos["clarabel"].version
    assert "exponential" in infos["scs"].cones


def test_picos_without_qics_has_no_exponential_cones(monkeypatch):
    pytest.importorskip("picos")
    monkeypatch.setitem(sys.modules, "qics", None)
    assert "exponential" not in backend_info()[NAMES.index("picos")].cones
    with pytest.raises(BackendError, match="qics"):
        open_backend("picos", {"solver": "qics"})
