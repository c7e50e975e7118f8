"""The bundled problems. The ``source`` of each says where it comes from."""

import json
from importlib.resources import files

from sdpcore.errors import ProblemError
from sdpcore.io.schema import problem_from_dict
from sdpcore.model import ReachAvoid
from sdpcore.model.checks.validation import brief, suggestion


def example_names() -> list[str]:
    """The names of the bundled problems, sorted."""
    names = (entry.name for entry in files(__name__).iterdir())
    return sorted(name.removesuffix(".json") for name in names if name.endswith(".json"))


def example_text(name: str) -> str:
    """The problem file of a bundled problem, to start one's own from."""
    names, word = example_names(), str(name).lower()
    if word not in names:
        raise ProblemError(f"example: none is named {brief(name)}; {suggestion(word, names)}")
    return files(__name__).joinpath(f"{word}.json").read_text(encoding="utf-8")


def example(name: str) -> ReachAvoid:
    """A bundled problem.

    Parameters
    ----------
    name : str
        The command ``sdpcore examples`` lists the names.

    Returns
    -------
    ReachAvoid

    Examples
    --------
    >>> import sdpcore as sc
    >>> sc.example("ball-2x2").n_states
    2
    """
    return problem_from_dict(json.loads(example_text(name)))
