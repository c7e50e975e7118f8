"""Panics, interrupts and chatter."""

import signal
import sys
import threading
from dataclasses import replace

import clarabel
import numpy as np
import pytest

from sdpcore.backends import Status, open_backend
from sdpcore.backends.conformance.programs import positive_part
from sdpcore.backends.quiet import muted
from sdpcore.sdp.program import Pattern
from tests.sdp.programs import CASES

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture
def interrupt_soon():
    """Sends this thread a real SIGINT in a moment, with the given handler installed."""
    before = signal.getsignal(signal.SIGINT)
    timer = threading.Timer(0.1, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))

    def start(handler=signal.default_int_handler):
        signal.signal(signal.SIGINT, handler)
        timer.start()

    yield start
    timer.cancel()
    signal.signal(signal.SIGINT, before)


def test_a_rust_panic_is_a_failed_block():
    backend, good = open_backend("clarabel"), CASES["pencil-3"].program
    beyond_the_data = Pattern(good.pattern.cones, good.pattern.indices, np.array([0, 99]))
    solution = backend.solve(replace(good, pattern=beyond_the_data))
    assert solution.status is Status.ERROR and solution.x is None
    assert solution.message.startswith("PanicException")
    assert backend.solve(good).status is Status.OPTIMAL


@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemExit])
def test_an_interrupt_is_not_a_failed_block(error, monkeypatch):
    def interrupted(*_):
        raise error

    monkeypatch.setattr(clarabel, "DefaultSolver", interrupted)
    with pytest.raises(error):
        open_backend("clarabel").solve(CASES["ball"].program)


@needs_signals
def test_ctrl_c_stops_clarabel_between_iterations(interrupt_soon, monkeypatch, capfd):
    solvers, make = [], clarabel.DefaultSolver
    # Steps this short never converge.
    options = {"max_step_fraction": 1e-3, "min_terminate_step_length": 0.0, "max_iter": 2000}
    backend, program = open_backend("clarabel", options), positive_part(20).program

    def spy(*arguments):
        solvers.append(make(*arguments))
        interrupt_soon()
        return solvers[0]

    monkeypatch.setattr(clarabel, "DefaultSolver", spy)
    with pytest.raises(KeyboardInterrupt):
        backend.solve(program)
    assert str(solvers[0].get_info().status) == "CallbackTerminated"
    assert capfd.readouterr() == ("", "")


def endless_scs(seconds):
    options = {"eps_abs": 0, "eps_rel": 0, "max_iters": 10**9, "time_limit_secs": seconds}
    return open_backend("scs", options)


@needs_signals
def test_ctrl_c_that_scs_catches_is_raised(interrupt_soon, capfd):
    backend = endless_scs(20)
    interrupt_soon()
    with pytest.raises(KeyboardInterrupt):
        backend.solve(CASES["positive-part-4"].program)
    assert capfd.readouterr() == ("", "")


@needs_signals
def test_scs_goes_on_where_sigint_is_ignored(interrupt_soon):
    backend = endless_scs(0.4)
    interrupt_soon(signal.SIG_IGN)
    assert backend.solve(CASES["positive-part-4"].program).status is Status.LIMIT


def test_muting_spares_other_threads(capsys):
    stdout = sys.stdout
    with muted():
        print("solver")
        thread = threading.Thread(target=print, args=("user",))
        thread.start()
        thread.join()
    assert sys.stdout is stdout and capsys.readouterr().out == "user\n"
