"""Drop what a solver writes to `sys.stdout`, without silencing the caller's other threads."""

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
