import math
import os
import subprocess
import sys
import threading
import time
import types
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_limits

from sdpcore.errors import BackendError, ProblemError
from sdpcore.parallel import workers
from sdpcore.parallel.pool import Pool
from tests import pool_tasks

ROOT = Path(__file__).parents[2]


class Unreliable(Executor):
    """Runs each call at once, but loses the first `losses` of them."""

    def __init__(self, losses=0):
        self.losses, self.calls = losses, 0

    def submit(self, function, *arguments):
        self.calls += 1
        future = Future()
        if self.calls > self.losses:
            future.set_result(function(*arguments))
        elif self.calls % 2:
            future.set_exception(ConnectionError("node gone"))
        else:
            future.cancel()
        return future


@pytest.mark.parametrize("count", [None, 1, 2, np.int64(3)])
@pytest.mark.parametrize("size", [0, 1, 101])
def test_results_come_in_task_order(count, size):
    with Pool(count) as tasks:
        assert tasks.map(math.factorial, range(size)) == [math.factorial(i) for i in range(size)]


def test_where_tasks_run(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)

    def processes(count, seconds):
        return set(Pool(count).map(pool_tasks.process_id, range(12), seconds=seconds))

    assert processes(None, 0.5) == processes(1, 100) == {os.getpid()}
    assert len(processes(None, 100) - {os.getpid()}) == 2
    assert len(processes(3, 0) - {os.getpid()}) == 3


def test_workers_are_reused_and_end_when_idle(monkeypatch):
    first = set(Pool(2).map(pool_tasks.process_id, range(2)))
    monkeypatch.setattr(workers, "IDLE_SECONDS", 0.01)
    assert set(Pool(2).map(pool_tasks.process_id, range(2))) == first
    workers._reserve.timer.join()
    assert not any(map(psutil.pid_exists, first))


def test_workers_have_one_blas_thread(monkeypatch):
    workers.dismiss_idle()
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert Pool(2).map(pool_tasks.blas_threads, range(2)) == [{1}, {1}]


def test_overlapping_calls_hold_blas_to_one_thread_and_then_restore_it(request):
    entered, first_left = threading.Event(), threading.Event()

    def outlast_the_first(_):
        threads = pool_tasks.blas_threads()
        entered.set()
        assert first_left.wait(30)
        return threads

    def start_the_second(_):
        second = thread.submit(Pool(1).map, outlast_the_first, range(2), seconds=1)
        assert entered.wait(30)
        return second

    # Not as a context, which would keep other threads from changing the limit.
    request.addfinalizer(threadpool_limits(2, user_api="blas").restore_original_limits)
    with ThreadPoolExecutor(1) as thread:
        before = pool_tasks.blas_threads()
        [second] = Pool(1).map(start_the_second, [0], seconds=1)
        first_left.set()
        assert second.result() == [{1}, {1}]
        assert pool_tasks.blas_threads() == before != {1}


def test_threads_may_ask_for_different_worker_counts():
    def call(count):
        return [Pool(count).map(abs, range(-count - 20, 0)) for _ in range(10)]

    with ThreadPoolExecutor(4) as threads:
        for count, results in zip([1, 2, 3, 2], threads.map(call, [1, 2, 3, 2]), strict=True):
            assert results == [list(range(count + 20, 0, -1))] * 10


@pytest.mark.parametrize("options", [{}, {"workers": 2}, {"executor": Unreliable()}])
def test_the_error_of_a_task_reaches_the_caller(options):
    with Pool(**options) as tasks:
        with pytest.raises(ValueError, match="negative"):
            tasks.map(math.factorial, [1, 2, -1, 4])
        assert tasks.map(math.factorial, [3, 4]) == [6, 24]


def test_an_error_that_cannot_travel_is_described():
    with pytest.raises(BackendError, match="odd failure"):
        Pool(2).map(pool_tasks.raise_two_part_error, [0])


def test_an_executor_is_used_and_left_open():
    with ThreadPoolExecutor(2, thread_name_prefix="theirs") as executor:
        with Pool(executor=executor) as tasks:
            names = tasks.map(lambda _: threading.current_thread().name, range(9))
        assert [name[:6] for name in names] == ["theirs"] * 9
        assert executor.submit(abs, -1).result() == 1
    with pytest.raises(ProblemError, match=r"executor: .*shutdown"):
        Pool(executor=executor).map(abs, [1])


def test_workers_caps_what_an_executor_is_given_at_once():
    running = threading.Semaphore(2)

    def take_a_place(_):
        had_room = running.acquire(blocking=False)
        time.sleep(0.005)
        running.release()
        return had_room

    with ThreadPoolExecutor(8) as executor:
        assert all(Pool(2, executor).map(take_a_place, range(8)))


def test_short_tasks_travel_in_batches():
    executor = Unreliable()
    assert Pool(executor=executor).map(abs, range(5000), seconds=2) == list(range(5000))
    assert executor.calls == 20


@pytest.mark.filterwarnings("error")
def test_lost_and_cancelled_calls_are_submitted_again():
    executor = Unreliable(losses=2)
    assert Pool(executor=executor).map(abs, [-1, -2, -3]) == [1, 2, 3]
    assert executor.calls == 5


def test_an_executor_that_loses_everything_is_given_up():
    executor = Unreliable(losses=math.inf)
    with pytest.warns(RuntimeWarning, match="node gone.*finishing on this machine"):
        assert Pool(executor=executor).map(abs, [-1]) == [1]
    assert executor.calls == workers.ATTEMPTS


@pytest.mark.parametrize("count", [0, -1, 1.5, "2", True, 10**6, math.nan])
def test_bad_worker_counts(count):
    with pytest.raises(ProblemError, match="workers: "):
        Pool(count)


@pytest.mark.parametrize("executor", ["dask", ThreadPoolExecutor, 2])
def test_bad_executors(executor):
    with pytest.raises(ProblemError, match="executor: "):
        Pool(executor=executor)


@pytest.fixture(params=["host", "missing", "dying", "none"])
def no_python(request, monkeypatch, tmp_path):
    """An embedding host, which must not be started again, and other unusable executables."""
    workers.dismiss_idle()
    path = tmp_path / ("host" if request.param == "host" else "python")
    if request.param != "missing":
        path.write_text(f"#!/bin/sh\ntouch {path}.ran\nexit 3\n")
        path.chmod(0o755)
    monkeypatch.setattr(sys, "executable", None if request.param == "none" else str(path))
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    yield
    assert not (tmp_path / "host.ran").exists()


@pytest.mark.filterwarnings("error")
def test_work_stays_here_if_no_worker_can_start(no_python):
    assert Pool().map(pool_tasks.process_id, range(5), seconds=100) == [os.getpid()] * 5


def test_workers_that_were_asked_for_and_cannot_start_give_one_warning_at_the_call(no_python):
    with pytest.warns(RuntimeWarning, match="running in this process") as caught, Pool(2) as tasks:
        assert tasks.map(abs, [-1, -2]) == tasks.map(abs, [1, 2]) == [1, 2]
    assert [warning.filename for warning in caught] == [__file__]


def test_functions_that_cannot_be_imported_reach_the_workers():
    shift = 3
    assert Pool(2).map(lambda number: number + shift, [1, 2]) == [4, 5]
    with pytest.raises(BackendError, match="cannot travel"):
        Pool(2).map(lambda _: threading.Lock(), [1])


def test_windows_waits_on_no_more_pipes_than_it_can(monkeypatch):
    monkeypatch.setattr(workers, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(workers, "_MOST_ON_WINDOWS", 1)
    assert len(set(Pool(100).map(pool_tasks.process_id, range(4)))) == 1


CALLERS = {
    "no guard": "job()",
    "daemon": (
        "child = multiprocessing.get_context('fork').Process(target=job, daemon=True)\n"
        "child.start(); child.join()"
    ),
    "forked after a call": (
        "ours = set(Pool(2).map(process_id, range(2)))\n"
        "if os.fork() == 0:\n"
        "    assert not ours & set(Pool(2).map(process_id, range(2)))\n"
        "    sys.exit()\n"
        "os.wait(); assert ours == set(Pool(2).map(process_id, range(2))); job()"
    ),
    "ignores SIGCHLD": "import signal; signal.signal(signal.SIGCHLD, signal.SIG_IGN); job()",
    "notebook": (
        "async def cell(): job()\n"
        "sys.modules['__main__'] = types.ModuleType('__main__'); asyncio.run(cell())"
    ),
}


@pytest.mark.skipif(os.name != "posix", reason="forks")
@pytest.mark.parametrize("caller", CALLERS)
def test_kinds_of_caller(tmp_path, caller):
    script = tmp_path / "script.py"
    script.write_text(
        f"import asyncio, multiprocessing, os, sys, types; sys.path.append({str(ROOT)!r})\n"
        "from sdpcore.parallel.pool import Pool\n"
        "from tests.pool_tasks import process_id\n"
        "def job(): print(len(set(Pool(2).map(process_id, range(4))) - {os.getpid()}))\n"
        + CALLERS[caller]
    )
    run = subprocess.run(
        [sys.executable, "-W", "ignore::DeprecationWarning", script],
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (run.stdout, run.stderr, run.returncode) == ("2\n", "", 0)
