"""Worker processes on this machine, kept for a while so that later jobs start at once.

loky starts them, so the caller's script is never run again. Each has a pipe of its own, where
loky's executor shares one: a worker that dies, even halfway through an answer, then takes only
its own job with it and cannot leave a lock held.
"""

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any

from loky.backend import get_context
from loky.backend import resource_tracker as loky_tracker

from sdpcore.errors import BackendError

ATTEMPTS = 3
IDLE_SECONDS = 30.0
_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "RAYON")
_ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in _LIBRARIES} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    "PYTHONSAFEPATH": "1",  # A file in the current folder must not shadow a standard module.
}


def run_jobs(
    jobs: Sequence[Callable[[], Any]], count: int
) -> Generator[tuple[int, Any], None, None]:
    """Run the jobs on `count` processes, and yield (index, answer) as each ends.

    Closing the generator early kills the workers that are still busy.
    """
    waiting = deque(range(len(jobs)))
    deaths: Counter[int] = Counter()
    busy: dict[Any, tuple[_Worker, int]] = {}
    try:
        while waiting or busy:
            # Start all before sending to any: a large job blocks until its worker reads it.
            hired = []
            while waiting and len(busy) < count:
                worker = _reserve.take()
                busy[worker.pipe] = worker, waiting.popleft()
                hired.append(busy[worker.pipe])
            for worker, index in hired:
                with suppress(ConnectionError):  # The death shows when we read.
                    worker.pipe.send(jobs[index])
            for pipe in wait(list(busy)):
                worker, index = busy[pipe]
                try:
                    answer = worker.pipe.recv()
                except (EOFError, OSError):
                    worker.stop()
                    del busy[pipe]
                    deaths[index] += 1
                    if deaths[index] == ATTEMPTS:
                        raise BackendError(
                            f"a worker process died {ATTEMPTS} times on the same task (exit code "
                            f"{worker.process.exitcode}); if memory ran out, use fewer workers"
                        ) from None
                    waiting.appendleft(index)
                else:
                    del busy[pipe]
                    _reserve.put(worker)
                    yield index, answer
    finally:
        for worker, _ in busy.values():
            worker.stop()
        _reserve.dismiss_later()


def dismiss_idle() -> None:
    """End the workers that no call is using."""
    _reserve.dismiss()


class _Worker:
    """One process and our end of its pipe."""

    def __init__(self) -> None:
        context = get_context("loky")
        try:
            self.pipe, far_end = context.Pipe()
            self.process = context.Process(
                target=_serve, args=(far_end,), env=_ENVIRONMENT, daemon=True
            )
            with far_end, _children_allowed(), _no_trackers_left(), _interrupts_blocked():
                self.process.start()
        except OSError as error:
            raise BackendError(f"cannot start a worker process ({error}); use workers=1") from error

    def stop(self) -> None:
        self.process.terminate()
        self.pipe.close()
        self.process.join()


def _serve(pipe: Connection) -> None:
    """Answer jobs until the caller is gone. Ctrl-C is for the caller to act on."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(pipe.recv()())


class _Reserve:
    """The idle workers. A busy worker belongs to one call, so threads never share one."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.idle: list[_Worker] = []
        self.timer: threading.Timer | None = None

    def take(self) -> _Worker:
        with self.lock:
            while self.idle:
                worker = self.idle.pop()
                if worker.process.is_alive():
                    return worker
                worker.stop()
            return _Worker()

    def put(self, worker: _Worker) -> None:
        with self.lock:
            self.idle.append(worker)

    def dismiss(self) -> None:
        with self.lock:
            while self.idle:
                self.idle.pop().stop()

    def dismiss_later(self) -> None:
        with self.lock:
            if self.timer is not None:
                self.timer.cancel()
            self.timer = threading.Timer(IDLE_SECONDS, self.dismiss)
            self.timer.daemon = True
            self.timer.start()


def _forget_workers() -> None:
    """Keep a forked child from using its parent's workers, or ending them when it exits."""
    global _reserve
    children = vars(multiprocessing.process)["_children"]
    children -= {worker.process for worker in _reserve.idle}
    _reserve = _Reserve()


_reserve = _Reserve()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_workers)


@contextmanager
def _children_allowed() -> Iterator[None]:
    """Lift the ban on a daemon's children. It is against orphans; ours end with their pipe."""
    caller = multiprocessing.current_process()
    was_daemon, caller.daemon = caller.daemon, False
    try:
        yield
    finally:
        caller.daemon = was_daemon


@contextmanager
def _no_trackers_left() -> Iterator[None]:
    """End the resource trackers that loky starts with a process, unless they ran before.

    Pipes need no tracking, and trackers ignore Ctrl-C. There is no public way to stop one.
    """
    trackers: list[Any] = [resource_tracker._resource_tracker, loky_tracker._resource_tracker]
    ours = [tracker for tracker in trackers if os.name == "posix" and tracker._fd is None]
    try:
        for tracker in ours:
            tracker.ensure_running()  # Now, because starting one unblocks SIGINT.
        yield
    finally:
        for tracker in ours:
            if tracker._pid is not None:
                os.kill(tracker._pid, signal.SIGKILL)
                tracker._stop()


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Block SIGINT, so that a child inherits the block and is quiet on Ctrl-C while it starts."""
    if os.name != "posix":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
