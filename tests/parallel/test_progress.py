import io
import sys
import threading

import pytest

from sdpcore.cli.printing import tell
from sdpcore.parallel import progress
from sdpcore.parallel.pool import Pool
from sdpcore.parallel.progress import phase, showing_progress


class Screen(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def write(self, text):
        with self.changed:
            self.changed.notify_all()
            return super().write(text)

    def shows(self, text, patience=30):
        with self.changed:
            return self.changed.wait_for(lambda: text in self.getvalue(), patience)


@pytest.fixture
def watch(monkeypatch):
    """Call it in the test itself: pytest replaces stderr between set-up and test."""

    def start(delay=0):
        monkeypatch.setattr(progress, "DELAY", delay)
        monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0.002)
        monkeypatch.setattr(sys, "stderr", Screen())
        return sys.stderr

    return start


def test_one_long_task_in_this_process_is_shown_while_it_runs(watch):
    screen, threads = watch(), threading.active_count()
    with Pool(1, progress=True) as pool, phase("bound"):
        assert pool.map(screen.shows, ["bound: slabs [00:"], label="slabs") == [True]
    assert screen.getvalue().endswith(" \r")
    assert threading.active_count() <= threads


def test_a_bar_counts_the_tasks(watch):
    screen = watch()
    assert all(Pool(1, progress=True).map(screen.shows, ["0/3", "1/3", "2/3"], label="chains"))


@pytest.mark.parametrize(("wanted", "delay"), [(False, 0), (True, 60)])
def test_the_line_needs_asking_and_long_work(watch, wanted, delay):
    screen = watch(delay)
    with showing_progress(wanted), phase("quiet"):
        assert not screen.shows("quiet", patience=0.05)
    assert screen.getvalue() == ""


def test_a_message_starts_on_a_clean_line(watch):
    screen = watch()
    with showing_progress(), phase("busy"):
        assert screen.shows("busy")
        tell("note")
    assert " \rsdpcore: note\n" in screen.getvalue()
