"""Every snippet in the manual runs, and every link in it leads somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sdpcore as sc

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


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


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(sc.__file__).parent.parent))
    plt.switch_backend("Agg")
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            run_commands(code)
        elif language in ("json", "toml") and "horizon" in code:
            Path(f"problem.{language}").write_text(code, "utf-8")
            sc.load_problem(f"problem.{language}")
    plt.close("all")


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([\w-]+))?\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "library.md").read_text("utf-8")
    assert [name for name in sc.__all__ if not re.search(rf"`{name}\b", reference)] == []
