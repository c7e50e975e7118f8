"""One worker process: a new Python interpreter, and a pipe to it."""

import os
import re
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Pipe
from pathlib import Path
from typing import Any

from sdpcore.errors import BackendError

_PROGRAM = Path(__file__).with_name("worker_main.py")
_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "RAYON")
_ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in _LIBRARIES} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    "PYTHONSAFEPATH": "1",  # No file beside the program may shadow a standard module.
}


class NoWorkersError(BackendError):
    """Worker processes cannot be started here, so the work has to stay in this process."""


class Worker:
    """A process that runs `worker_main`. Its first message on `pipe` says that it is ready."""

    def __init__(self) -> None:
        # In an embedding host or a frozen program, this would open the application again.
        name = os.path.basename(sys.executable or "")
        if getattr(sys, "frozen", False) or not re.search("(?i)python|pypy", name):
            raise NoWorkersError(f"sys.executable is {sys.executable!r}, which is not Python")
        self.ready = False
        try:
            self.pipe, far_end = Pipe()
            with far_end, _interrupts_blocked():
                self.process = subprocess.Popen(
                    [sys.executable, str(_PROGRAM), str(far_end.fileno())],
                    stdin=subprocess.DEVNULL,
                    env=os.environ | _ENVIRONMENT,
                    **_inheriting(far_end.fileno()),
                )
        except OSError as error:
            raise NoWorkersError(f"a worker process cannot be started: {error}") from error
        with suppress(ConnectionError):  # A death shows when we read.
            self.pipe.send([os.path.abspath(folder) for folder in sys.path])

    def stop(self) -> None:
        self.process.kill()
        self.pipe.close()
        self.process.wait()


def _inheriting(handle: int) -> dict[str, Any]:
    """The keywords of `Popen` that pass on this one handle."""
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        return {"startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})}
    return {"pass_fds": [handle]}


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
