"""Hold BLAS to one thread. Our products are small, so more threads only wait on each other."""

import sys
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

Result = TypeVar("Result")

_holder = threading.Lock()


def on_one_blas_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function with BLAS held to one thread, unless another call is holding it already.

    The setting is process-wide, and threadpoolctl lets only the thread that changed it undo that.
    """
    if not _holder.acquire(blocking=False):
        return function(*arguments)
    try:
        with _libraries(len(sys.modules)).limit(limits=1):
            return function(*arguments)
    finally:
        _holder.release()


@lru_cache(maxsize=1)
def _libraries(_modules_loaded: int) -> Any:
    """Finding the libraries takes milliseconds, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
