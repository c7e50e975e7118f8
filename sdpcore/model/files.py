"""Reading and writing problem files."""

import json
import os
from pathlib import Path
from typing import Any

from sdpcore.model.limits import MAX_PROBLEM_BYTES
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.schema import problem_from_dict, problem_to_dict
from sdpcore.model.validation import check_size


def read_json(path: str | os.PathLike[str], max_bytes: int) -> Any:
    """The data in a JSON file."""
    check_size(Path(path).stat().st_size, max_bytes, str(path), "bytes")
    return json.loads(Path(path).read_bytes())


def load_problem(path: str | os.PathLike[str]) -> ReachAvoid:
    """Read a problem file."""
    return problem_from_dict(read_json(path, MAX_PROBLEM_BYTES), Path(path).parent)


def save_problem(problem: ReachAvoid, path: str | os.PathLike[str]) -> None:
    """Write a problem file."""
    Path(path).write_text(json.dumps(problem_to_dict(problem)))
