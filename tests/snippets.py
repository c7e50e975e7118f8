"""Run the code blocks of one page of a manual, in order."""

import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt

import sdpcore as sc


def run_commands(script):
    """Run each use of the command. Installing and testing are what `.ci/run` does."""
    for line in script.splitlines():
        for command in (part.strip() for part in line.split("&&")):
            if command.startswith("sdpcore "):
                command, _, target = command.partition(" > ")
                arguments = [sys.executable, "-m", *shlex.split(command, comments=True)]
                done = subprocess.run(arguments, capture_output=True, timeout=300)
                assert done.returncode == 0, (command, done.stderr)
                if target:
                    Path(shlex.split(target)[0]).write_bytes(done.stdout)


def run_snippets(snippets, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(sc.__file__).parent.parent))
    plt.switch_backend("Agg")
    names = {}
    for language, code in snippets:
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "sh":
            run_commands(code)
        elif language in ("json", "toml") and "horizon" in code:
            Path(f"problem.{language}").write_text(code, "utf-8")
            sc.load_problem(f"problem.{language}")
    plt.close("all")
