"""Run one job in a fresh process, to see its own peak memory."""

import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

from bench.common import timed


def isolated(work: Callable[[], Any]) -> tuple[float, float, Any]:
    """Seconds, peak megabytes of the whole process, and the result of a picklable call."""
    # A spawned child would inherit our own peak; one forked from a clean server does not.
    with ProcessPoolExecutor(1, get_context("forkserver")) as process:
        return process.submit(_measure, work).result()


def _measure(work: Callable[[], Any]) -> tuple[float, float, Any]:
    seconds, result = timed(work)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), result
