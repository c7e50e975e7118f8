"""Dying workers, Ctrl-C, threads and leaks. Only processes that a test starts are signalled."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import sdpcore as sc
from sdpcore.parallel import workers
from sdpcore.parallel.pool import Pool
from sdpcore.parallel.progress import Phase
from tests import pool_tasks

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

PROBLEM = sc.example("ball-2x2")
STATES = np.random.default_rng(0).uniform(-1, 1, (200, 2))
JOB = {"method": "chains", "terms": 24}
SCRIPT = (
    "import os, sys, psutil; from sdpcore.parallel.pool import Pool\n"
    "from tests.pool_tasks import *\n"
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
)
PATIENCE = 30  # Only tells a hang from a slow machine.


@pytest.fixture(scope="module")
def serial():
    values = sc.upper_bound(PROBLEM, **JOB, workers=1)(STATES)
    assert len(set(values)) > 50  # Bounds that are 1 everywhere would agree whatever happened.
    return values


@contextmanager
def session(*arguments):
    """Python in a process group of its own, as a shell runs it."""
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def busy_children(pid):
    count = 0
    for child in psutil.Process(pid).children():
        with suppress(psutil.NoSuchProcess):
            count += child.cpu_times().user > 0.1
    return count


def kill_after_first_answer(monkeypatch, pids):
    """Returns the list of those still to be killed."""
    doomed = list(pids)

    def advance(*_):
        while doomed:
            with suppress(ProcessLookupError):
                os.kill(doomed.pop(), signal.SIGKILL)

    monkeypatch.setattr(Phase, "advance", advance)
    return doomed


def test_a_task_whose_worker_dies_is_run_again(tmp_path):
    tasks = [(number, tmp_path / "died") for number in range(20)]
    assert Pool(2).map(pool_tasks.square_or_die_once, tasks) == [n**2 for n in range(20)]
    assert (tmp_path / "died").exists()


def test_a_worker_that_dies_halfway_through_its_answer_is_replaced(tmp_path):
    call = "print(len(Pool(2).map(die_while_answering, [sys.argv[1]])[0]))"
    with session("-c", SCRIPT + call, tmp_path / "died") as process:
        assert process.communicate(timeout=PATIENCE) == ("10000000\n", "")


def test_a_task_that_always_kills_its_worker_is_an_error():
    with pytest.raises(sc.BackendError, match=r"died 3 times.*exit code -9"):
        Pool(2).map(pool_tasks.die, range(2))
    assert Pool(2).map(abs, [-1, -2]) == [1, 2]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_workers_killed_in_mid_run_do_not_change_the_bound(monkeypatch, serial):
    doomed = kill_after_first_answer(monkeypatch, Pool(2).map(pool_tasks.process_id, range(2)))
    bound = sc.upper_bound(PROBLEM, **JOB, workers=2)
    assert not doomed
    np.testing.assert_array_equal(bound(STATES), serial)
    bound.verify()


def test_a_broken_executor_does_not_change_the_bound(monkeypatch, serial):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        kill_after_first_answer(monkeypatch, [executor.submit(os.getpid).result()])
        with pytest.warns(RuntimeWarning, match="finishing on this machine") as caught:
            bound = sc.upper_bound(PROBLEM, **JOB, executor=executor, workers=1)
    assert len(caught) == 1
    np.testing.assert_array_equal(bound(STATES), serial)


def test_threads_with_different_worker_counts_get_the_serial_bound(serial):
    def values(count):
        return sc.upper_bound(PROBLEM, **JOB, workers=count)(STATES)

    with ThreadPoolExecutor(4) as threads:
        for result in threads.map(values, [1, 2, 3]):
            np.testing.assert_array_equal(result, serial)


def test_two_hundred_calls_leak_nothing():
    me = psutil.Process()

    def footprint(calls):
        for call in range(calls):
            sc.upper_bound(PROBLEM, method="sum", workers=1 + call % 2)
        gc.collect()
        family = [me, *me.children(recursive=True)]
        memory = sum(process.memory_info().rss for process in family)
        return {process.pid for process in family}, me.num_fds(), memory

    workers.dismiss_idle()
    pids, files, memory = footprint(20)
    threads = threading.active_count()
    pids_after, files_after, memory_after = footprint(200)
    assert pids_after <= pids
    assert files_after <= files
    assert memory_after < memory + 5e6
    wait_until(lambda: threading.active_count() <= threads)


@pytest.mark.parametrize("send", [os.kill, os.killpg], ids=["notebook", "terminal"])
def test_a_caller_that_survives_ctrl_c_has_no_children_and_can_go_on(send):
    call = (
        "try:\n"
        "    with Pool(2) as pool: pool.map(announce_and_sleep, [0, 600])\n"
        "except KeyboardInterrupt:\n"
        "    print(psutil.Process().children(), Pool(2).map(abs, [-1]))"
    )
    with session("-c", SCRIPT + call) as process:
        assert [process.stdout.readline() for _ in range(2)] == ["working\n"] * 2
        send(process.pid, signal.SIGINT)
        assert process.communicate(timeout=PATIENCE) == ("[] [1]\n", "")


def test_ctrl_c_ends_the_command_with_no_child_and_no_partial_file(tmp_path):
    old = tmp_path / "bound.json"
    old.write_text("old")
    run = "from sdpcore.cli import main; sys.exit(main())"
    job = ["bound", "random-15x5", "--method", "chains", "--terms", 200, "--workers", 2, "-o", old]
    with session("-c", SCRIPT + run, *job) as process:
        wait_until(lambda: busy_children(process.pid) == 2)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=PATIENCE) == ("", "sdpcore: interrupted\n")
    assert process.returncode == 130
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "old"


def test_workers_end_when_their_caller_is_killed():
    call = "Pool(2).map(announce_and_sleep, [0, 0]); os.kill(os.getpid(), 9)"
    with session("-c", SCRIPT + call) as process:
        # The workers share these pipes, so the read ends only when they do.
        assert process.communicate(timeout=PATIENCE) == ("working\n" * 2, "")


def test_ctrl_c_cancels_what_an_executor_has_not_started(monkeypatch):
    started, release = [], threading.Event()

    def task(number):
        started.append(number)
        assert number == 0 or release.wait(PATIENCE)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Phase, "advance", interrupt)
    with ThreadPoolExecutor(1) as executor:
        with pytest.raises(KeyboardInterrupt):
            Pool(executor=executor).map(task, range(50), seconds=50)
        release.set()
    assert started in ([0], [0, 1])
