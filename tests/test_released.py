"""Programs written against release 0.1.0 keep working."""

import inspect
import json
from pathlib import Path

import pytest

import sdpcore as sc
from sdpcore.cli import main
from tests.snippets import run_snippets

FIXTURES = Path(__file__).parent / "fixtures"
INTERFACE = json.loads((FIXTURES / "interface-0.1.0.json").read_text("utf-8"))
MANUAL = json.loads((FIXTURES / "manual-0.1.0.json").read_text("utf-8"))


def test_every_name_is_still_public():
    assert set(INTERFACE["names"]) <= set(sc.__all__)


@pytest.mark.parametrize("name", INTERFACE["calls"])
def test_every_argument_keeps_its_name_place_and_default(name):
    now, released = inspect.signature(getattr(sc, name)).parameters, INTERFACE["calls"][name]
    for place, (argument, kind, default) in enumerate(released):
        if kind == "VAR_KEYWORD":
            continue
        if kind == "POSITIONAL_OR_KEYWORD":
            assert list(now)[place] == argument and now[argument].kind.name == kind
        assert default is None or repr(now[argument].default) == default
    added = [p for key, p in now.items() if key not in {each[0] for each in released}]
    assert all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added)


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_every_flag_is_still_taken(command, capsys):
    assert main([command, "--help"]) == 0
    words = capsys.readouterr().out.replace(",", " ").split()
    assert set(INTERFACE["flags"][command]) <= set(words)


@pytest.mark.slow
@pytest.mark.parametrize("page", MANUAL)
def test_every_snippet_of_its_manual_still_runs(page, tmp_path, monkeypatch):
    run_snippets(MANUAL[page], page, tmp_path, monkeypatch)
