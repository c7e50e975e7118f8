import json
from typing import NamedTuple

import pytest

from sdpcore.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def data(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capfd, monkeypatch, tmp_path):
    """Run a command line in an empty folder, and insist on its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, status=0):
        result = Result(main([*line.split(), *more]), *capfd.readouterr())
        assert result.status == status, result.err
        return result

    return run
