import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import sdpcore as sc
from sdpcore.cli import bounds
from sdpcore.examples import example_names, example_text

COMMANDS = ["bound", "verify", "bracket", "plot", "compare", "export", "backends", "examples"]
COMMANDS += ["guarantee", "simulate", "solve"]


def python_m(*arguments, **options):
    command = [sys.executable, "-m", "sdpcore", *arguments]
    return subprocess.run(command, stderr=subprocess.PIPE, timeout=60, **options)


def write_problem(name):
    Path("mine.json").write_text(json.dumps(json.loads(example_text("ball-2x2")) | {"name": name}))


@pytest.mark.parametrize("command", COMMANDS)
def test_help(run, command):
    assert command in run("--help").out
    assert "--json" in run(f"{command} --help").out


def test_version(run):
    assert run("--version").out.startswith("sdpcore 0.")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("prove", "invalid choice"),
        ("bound", "PROBLEM"),
        ("bound bal-2x2", "did you mean 'ball-2x2'"),
        ("bound nowhere/x.json", "no file or example"),
        ("bound .", "cannot be read"),
        ("bound ball-2x2 --at 1", "--at: this problem's state has 2 coordinates, got 1"),
        ("bound ball-2x2 --at 1,x", "--at: expected finite numbers"),
        ("bound ball-2x2 --at nan,0", "--at: expected finite numbers"),
        ("bound ball-2x2 --at -inf,0", "--at: expected finite numbers"),
        ("bound ball-2x2 --at --json", "--at: expected one argument"),
        ("bound ball-2x2 --step 6", "step: must be at most 5"),
        ("bound ball-2x2 --states none.csv", "none.csv"),
        ("bound ball-2x2 --solver-option tol", "KEY=VALUE"),
        ("bound ball-2x2 --scheduler=", "--scheduler: expected an address"),
        ("bound ball-2x2 --scheduler tcp://127.0.0.1:abc", "--scheduler: expected an address"),
        ("bound ball-2x2 --fast", "unrecognized"),
        ("bound ball-2x2 -o missing/bound.json --json", "folder does not exist"),
        ("bound ball-2x2 -o .", "is a folder"),
        ("bound mine.json -o ./mine.json", "also an input"),
        ("verify none.json", "none.json"),
        ("bracket ball-2x2", "--at: a start state is needed"),
        ("bracket ball-2x2 --at 0,0 --confidence 99", "confidence"),
        ("plot ball-2x2", "-o/--output"),
        ("plot ball-2x2 -o a.txt", "must end in"),
        ("plot ball-2x2 -o a.png --axes 0,2", "axes"),
        ("plot ball-2x2 -o a.png --through 1", "through"),
        ("plot ball-2x2 -o a.png --limits -1,1,2", "--limits"),
        ("plot ball-2x2 -o a.png --levels 50", "--levels"),
        ("plot ball-2x2 -o a.png --step -1", "step"),
        ("plot ball-2x2 -o a.png --runs 5", "--runs: has no meaning"),
        ("compare ball-2x2 --backends clarabel,sedumi", "sedumi"),
        ("compare ball-2x2 --csv missing/a.csv", "folder does not exist"),
        ("export ball-2x2 -o mine.json", "mine.json"),
        ("examples obstacel", "did you mean 'obstacle'"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(run, monkeypatch, line, cause):
    monkeypatch.setattr(bounds, "upper_bound", lambda *_, **__: pytest.fail("the work began"))
    write_problem("mine")
    result = run(line, status=2)
    assert cause in result.err
    assert (result.out, result.err.count("\n")) == ("", 1)
    assert os.listdir() == ["mine.json"]


@pytest.mark.parametrize("flag", ["--terms 0", "--workers -1", "--rng -1", "--solver-option a=1"])
def test_what_the_library_refuses_is_bad_input(run, flag):
    field = flag.split()[0][2:].replace("-", "_")
    assert run(f"bound ball-2x2 {flag}", status=2).err.startswith(f"sdpcore: error: {field}")


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (sc.BackendError("no solver"), 1, "error: no solver"),
        (MemoryError(), 1, "out of memory"),
        (KeyError("bug"), 1, "internal error: KeyError"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_failures_get_one_line(run, monkeypatch, error, status, words):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(bounds, "upper_bound", fail)
    [line] = run("bound ball-2x2 -o bound.json", status=status).err.splitlines()
    assert words in line
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("package", "line", "extra"),
    [
        ("matplotlib.figure", "plot ball-2x2 -o a.png", "[plot]"),
        ("distributed", "bound ball-2x2 --scheduler tcp://127.0.0.1:0", "[dask]"),
    ],
)
def test_a_missing_extra_is_named(run, monkeypatch, package, line, extra):
    monkeypatch.setitem(sys.modules, package, None)
    assert extra in run(line, status=1).err


def test_examples_are_listed_and_print_as_problem_files(run):
    assert [entry["name"] for entry in run("examples --json").data] == example_names()
    assert all(name in run("examples").out for name in ("gusts", "rendezvous"))
    Path("mine.json").write_text(run("examples gusts").out)
    assert sc.load_problem("mine.json") == sc.example("gusts")


def test_a_file_wins_over_an_example_and_a_folder_does_not(run):
    Path("gusts").write_text(example_text("ball-1x1"))
    Path("ball-2x2").mkdir()
    assert run("bound gusts --method sum --json").data["problem"] == "ball-1x1"
    assert run("bound ball-2x2 --method sum --json").data["problem"] == "ball-2x2"


@pytest.mark.parametrize(
    "line", ["bound mine.json --method sum", "compare mine.json --backends scs"]
)
def test_a_name_stays_plain_text(run, line):
    write_problem("a\x1b[2J\nVerified")
    assert run(line).out.startswith("a\\x1b[2J\\nVerified: 2 states")


def test_a_terminal_that_cannot_show_a_name(run):
    write_problem("温度")
    narrow = os.environ | {"PYTHONIOENCODING": "ascii"}
    result = python_m("bound", "mine.json", "--method", "sum", stdout=subprocess.PIPE, env=narrow)
    assert result.stdout.startswith(rb"\u6e29\u5ea6: 2 states")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        result = python_m("examples", "gusts", stdout=pipe)
    assert (result.returncode, result.stderr) == (141, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_output_to_a_full_disk_is_an_error():
    with open("/dev/full", "wb") as full:
        result = python_m("examples", "gusts", stdout=full)
    assert result.returncode == 2
    assert result.stderr == b"sdpcore: error: cannot write the output: No space left on device\n"
