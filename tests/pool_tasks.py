"""Tasks for the pool's tests, apart from them so that a worker need not import pytest."""

import os
import signal
import time
from pathlib import Path


def process_id(_):
    return os.getpid()


def blas_threads(_=None):
    import numpy  # noqa: F401
    from threadpoolctl import threadpool_info

    return {entry["num_threads"] for entry in threadpool_info() if entry["user_api"] == "blas"}


def square_or_die_once(task):
    """Kill this process at number 3, unless the marker file says that has happened."""
    number, marker = task
    if number == 3 and not Path(marker).exists():
        Path(marker).touch()
        die()
    return number**2


def die(_=None):
    os.kill(os.getpid(), signal.SIGKILL)


def die_while_answering(marker):
    """The first time, stop the reader, and die with a long answer stuck in the pipe."""
    if not Path(marker).exists():
        Path(marker).touch()
        parent = os.getppid()

        def wake_reader_and_die(*_):
            os.kill(parent, signal.SIGCONT)
            die()

        signal.signal(signal.SIGALRM, wake_reader_and_die)
        signal.setitimer(signal.ITIMER_REAL, 0.2)
        os.kill(parent, signal.SIGSTOP)
    return bytes(10**7)


def announce_and_sleep(seconds):
    os.write(1, b"working\n")
    time.sleep(seconds)


class TwoPartError(Exception):
    """Cannot be unpickled."""

    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def raise_two_part_error(_):
    raise TwoPartError("odd", "failure")
