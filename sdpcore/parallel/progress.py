"""One line on stderr that says what is being done, and for how long.

Code names its phases with `phase`, which costs next to nothing unless a caller has asked for
`showing_progress`. A thread redraws the line, so it moves even while one long task runs.
"""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

DELAY = 0.5  # Seconds before the line first appears, so that quick calls print nothing.
_REDRAW_SECONDS = 0.2


class Phase:
    """A named stretch of work, of `total` units if that is known."""

    def __init__(self, label: str, total: int | None) -> None:
        self.label, self.total, self.done = label, total, 0
        self.started = time.monotonic()

    def advance(self, count: int = 1) -> None:
        """Count units of work as done."""
        self.done += count


class _Display:
    """The open phases of one call, outermost first, and the line that shows them."""

    def __init__(self) -> None:
        self.phases: list[Phase] = []
        self.lock = threading.RLock()
        self.ended = threading.Event()
        self._started = time.monotonic()
        self._width = 0

    def keep_drawing(self) -> None:
        while not self.ended.wait(_REDRAW_SECONDS):
            if time.monotonic() - self._started >= DELAY:
                self.write(self._line())

    def write(self, line: str) -> None:
        """Replace the line. An empty one erases it."""
        with self.lock, suppress(OSError, ValueError):  # A closed terminal must not end the work.
            if line or self._width:
                sys.stderr.write("\r" + line.ljust(self._width) + ("" if line else "\r"))
                sys.stderr.flush()
            self._width = len(line)

    def _line(self) -> str:
        from tqdm import tqdm

        phases = list(self.phases)
        columns = max(shutil.get_terminal_size().columns - 1, 20)
        label = ": ".join(dict.fromkeys(each.label for each in phases if each.label)) or "working"
        counted = [each for each in phases if (each.total or 0) > 1]
        if not counted:
            return f"{label} [{tqdm.format_interval(time.monotonic() - self._started)}]"[-columns:]
        shown = counted[-1]
        return tqdm.format_meter(
            shown.done,
            shown.total,
            time.monotonic() - shown.started,
            ncols=columns,
            prefix=label,
            ascii=True,
            bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]",
        )


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def showing_progress(wanted: bool = True) -> Iterator[None]:
    """If `wanted`, show the phases of the block. Inside another such block this adds nothing."""
    if not wanted or _display.get() is not None or sys.stderr is None:
        yield
        return
    display = _Display()
    thread = threading.Thread(target=display.keep_drawing, name="sdpcore-progress", daemon=True)
    token = _display.set(display)
    try:
        thread.start()
        yield
    finally:
        _display.reset(token)
        display.ended.set()
        if thread.is_alive():
            thread.join()
        display.write("")


@contextmanager
def phase(label: str, total: int | None = None) -> Iterator[Phase]:
    """Name the work of the block. Given a `total`, call `advance` on the result to move a bar."""
    current, display = Phase(label, total), _display.get()
    phases = [] if display is None else display.phases
    phases.append(current)
    try:
        yield current
    finally:
        phases.remove(current)


@contextmanager
def progress_hidden() -> Iterator[None]:
    """Erase the line while the block prints something else."""
    display = _display.get()
    if display is None:
        yield
        return
    with display.lock:
        display.write("")
        yield
