"""Keep a solver silent and on one thread, without disturbing the caller's other threads."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_muted: set[int] = set()


class _Filter:
    """Stands in for `sys.stdout` while any thread is muted."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        if threading.get_ident() in _muted or self.stream is None:
            return len(text)
        return self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def muted() -> Iterator[None]:
    """Mute this thread. `redirect_stdout` in two threads at once could leave it muted for good."""
    try:
        with _lock:
            _muted.add(threading.get_ident())
            if not isinstance(sys.stdout, _Filter):
                sys.stdout = _Filter(sys.stdout)
        yield
    finally:
        with _lock:
            _muted.discard(threading.get_ident())
            if not _muted and isinstance(sys.stdout, _Filter):
                sys.stdout = sys.stdout.stream


@contextmanager
def one_numba_thread() -> Iterator[None]:
    """QICS has parallel Numba loops, which no limit on BLAS reaches."""
    import numba

    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        yield
    finally:
        numba.set_num_threads(threads)
