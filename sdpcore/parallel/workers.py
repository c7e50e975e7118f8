"""Worker processes on this machine, kept for a while so that later jobs start at once.

Each has a pipe of its own: a worker that dies, even halfway through an answer, takes only its own
job with it. The executors of loky and of the standard library share one queue, so that one death
breaks them whole, and they start resource trackers that outlive Ctrl-C.
"""

import atexit
import os
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

import cloudpickle  # Unlike pickle, it carries what is defined in a script or a notebook.

from sdpcore.errors import BackendError
from sdpcore.parallel.process import NoWorkersError, Worker

ATTEMPTS = 3
IDLE_SECONDS = 30.0
WAKE_SECONDS = 0.25  # Windows delivers Ctrl-C only between waits.
_MOST_ON_WINDOWS = 61  # It waits on at most 63 handles, and Python uses some itself.


def run_jobs(
    jobs: Sequence[Callable[[], Any]], count: int
) -> Generator[tuple[int, Any], None, None]:
    """Run the jobs on `count` processes, and yield (index, answer) as each ends.

    Closing the generator early kills the workers that are still busy.
    """
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    waiting = deque(range(len(jobs)))
    deaths: Counter[int] = Counter()
    busy: dict[Any, tuple[Worker, int]] = {}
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
                    worker.pipe.send_bytes(cloudpickle.dumps(jobs[index]))
            for pipe in wait(list(busy), WAKE_SECONDS):
                worker, index = busy[pipe]
                try:
                    answer = worker.pipe.recv_bytes()
                except (EOFError, OSError):
                    worker.stop()
                    del busy[pipe]
                    deaths[index] += 1
                    if deaths[index] == ATTEMPTS:
                        raise _failure(worker) from None
                    waiting.appendleft(index)
                    continue
                if not worker.ready:
                    worker.ready = True
                else:
                    del busy[pipe]
                    _reserve.put(worker)
                    yield index, cloudpickle.loads(answer)
    finally:
        for worker, _ in busy.values():
            worker.stop()
        _reserve.dismiss_later()


def dismiss_idle() -> None:
    """End the workers that no call is using."""
    _reserve.dismiss()


def _failure(worker: Worker) -> BackendError:
    code = f"exit code {worker.process.returncode}"
    if not worker.ready:
        return NoWorkersError(f"worker processes end as they start ({code})")
    return BackendError(
        f"a worker process died {ATTEMPTS} times on the same task ({code}); "
        "if memory ran out, use fewer workers"
    )


class _Reserve:
    """The idle workers. A busy worker belongs to one call, so threads never share one."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.idle: list[Worker] = []
        self.timer: threading.Timer | None = None

    def take(self) -> Worker:
        with self.lock:
            while self.idle:
                worker = self.idle.pop()
                if worker.process.poll() is None:
                    return worker
                worker.stop()
            return Worker()

    def put(self, worker: Worker) -> None:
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
    for worker in _reserve.idle:
        worker.pipe.close()
        worker.process.poll()  # Finds that it is no child of ours, and so will not warn of it.
    _reserve = _Reserve()


_reserve = _Reserve()
atexit.register(dismiss_idle)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_workers)
