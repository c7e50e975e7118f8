import errno
import os
import re
import stat
import subprocess
import sys
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpcore.errors import OutputError, ProblemError
from sdpcore.output import (
    atomic_write,
    check_writable,
    csv_cell,
    file_identity,
    file_stem,
    plain_text,
    write_text,
)

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "bound.json"
    path.write_text("old")
    return path


def assert_untouched(old):
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


def test_the_old_file_stays_until_the_new_one_is_whole(old):
    with atomic_write(old) as stream:
        stream.write(b"new")
        stream.flush()
        assert old.read_text() == "old"
    assert old.read_text() == "new"
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize("fault", [KeyboardInterrupt, ValueError])
def test_an_interrupted_write_leaves_the_old_file(old, fault):
    with pytest.raises(fault), atomic_write(old) as stream:
        stream.write(b"half")
        raise fault
    assert_untouched(old)


def test_a_disk_that_fills_at_the_last_moment_leaves_the_old_file(old, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OutputError, match=r"bound\.json.*No space left"):
        write_text(old, "new")
    assert_untouched(old)


@posix
@pytest.mark.parametrize(
    ("room", "call"), [(0, "check_writable(path)"), (100, "write_text(path, 'x' * 10**5)")]
)
def test_a_write_that_the_system_cuts_short_leaves_the_old_file(old, room, call):
    script = (
        "import resource, sys; from sdpcore.output import *; path = sys.argv[1]\n"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room})); {call}"
    )
    run = subprocess.run([sys.executable, "-c", script, old], capture_output=True, text=True)
    assert "OutputError: cannot write" in run.stderr
    assert_untouched(old)


def test_checking_a_path_changes_nothing(old):
    check_writable(old)
    check_writable(old.with_name("x" * 250))
    assert_untouched(old)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("missing/a.json", "folder does not exist"),
        (".", "is a folder"),
        ("new/", "is a folder"),
        ("", "not a file name"),
        ("a\0b", "not a file name"),
        ("bound.json/a", "cannot write"),
        ("x" * 300, "cannot write"),
    ],
)
def test_bad_paths_are_named(old, monkeypatch, name, cause):
    monkeypatch.chdir(old.parent)
    with pytest.raises(OutputError, match=cause):
        check_writable(name)
    with pytest.raises(OutputError, match=cause):
        write_text(name, "new")
    assert_untouched(old)


def test_a_number_is_not_taken_for_a_file_descriptor():
    with pytest.raises(ProblemError, match="path"):
        write_text(1, "text")


@posix
def test_links_and_permissions_survive(old):
    old.chmod(0o600)
    link = old.with_name("link")
    link.symlink_to(old)
    write_text(link, "né")
    assert link.is_symlink()
    assert old.read_bytes() == "né".encode()
    assert stat.S_IMODE(old.stat().st_mode) == 0o600


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_text(pipe, "through")
        assert reader.read() == b"through"
    assert pipe.is_fifo()


def test_plain_text_spells_out_controls_and_keeps_letters():
    assert plain_text("a\x1b[2J\n\u202e\x9b\udce9") == r"a\x1b[2J\n\u202e\x9b\udce9"
    assert plain_text("Régulateur 温度 $x$") == "Régulateur 温度 $x$"


@pytest.mark.parametrize("formula", ["=1+1", "+1", "-1", "@SUM(A1)", "  =1"])
def test_a_cell_is_never_a_formula(formula):
    assert csv_cell(formula) == "'" + formula
    assert csv_cell("x" + formula) == "x" + formula


@pytest.mark.parametrize(
    ("name", "stem"),
    [("ball-2x2", "ball-2x2"), ("../../é t", "e-t"), ("温度", "problem"), ("NUL", "NUL_")],
)
def test_file_stems(name, stem):
    assert file_stem(name) == stem


@settings(derandomize=True, deadline=None)
@given(st.text(st.characters()))
def test_any_name_gives_one_line_and_a_safe_stem(name):
    assert len(plain_text(name).encode().decode().splitlines()) <= 1
    assert re.fullmatch(r"\w[\w-]{0,48}", file_stem(name), re.ASCII)


@pytest.mark.parametrize(("platform", "same"), [("darwin", True), ("linux", False)])
def test_names_of_one_file_have_one_identity(tmp_path, monkeypatch, platform, same):
    (tmp_path / "a.json").touch()
    (tmp_path / "b.json").touch()
    os.link(tmp_path / "a.json", tmp_path / "link.json")
    monkeypatch.setattr("sdpcore.output.sys", SimpleNamespace(platform=platform))
    a, b, link, new, shouted = (
        file_identity(tmp_path / f"{name}.json") for name in ("a", "b", "link", "new", "NEW")
    )
    assert a == link != b
    assert (new == shouted) == same
