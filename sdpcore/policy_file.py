"""Reading a saved policy. A new kind of policy is one line of `KINDS`."""

import math
from typing import Any

from sdpcore.control.lqg import LqgPolicy
from sdpcore.control.policy import Policy
from sdpcore.control.saving import FORMAT, MAX_POLICY_BYTES, VERSION, SavablePolicy
from sdpcore.errors import ProblemError
from sdpcore.io.fields import read_fields
from sdpcore.io.schema import problem_from_dict
from sdpcore.io.text import in_file, read_json
from sdpcore.model.validation import as_count, brief, within
from sdpcore.output import FilePath

KINDS: tuple[type[SavablePolicy], ...] = (
    LqgPolicy,  #
)


def load_policy(path: FilePath) -> Policy:
    """Read a policy that `Policy.save` wrote. The file holds numbers only; no code is run.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    Policy
        It gives the inputs that the saved one gave. Its problem is ``policy.problem``.

    Raises
    ------
    ProblemError
        If the file is unreadable, damaged, of a newer version, or not a saved policy.

    Examples
    --------
    >>> import os, tempfile
    >>> import sdpcore as sc
    >>> policy = sc.lqg_policy(sc.example("double-integrator"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     policy.save(os.path.join(folder, "lqg.json"))
    ...     loaded = sc.load_policy(os.path.join(folder, "lqg.json"))
    >>> bool(loaded([0.1, 0.0]) == policy([0.1, 0.0]))
    True
    """
    data = read_json(path, MAX_POLICY_BYTES)
    with in_file(path):
        return policy_from_dict(data)


def policy_from_dict(data: Any) -> Policy:
    """The policy in the parsed content of a file."""
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise ProblemError("not a saved policy; write one with policy.save(path)")
    version = as_count(data.get("version"), "version", 1, math.inf)
    if version > VERSION:
        raise ProblemError(
            f"version: {brief(version)} is newer than this sdpcore reads; upgrade sdpcore"
        )
    keys = ("format", "version", "kind", "problem", "policy")
    _, _, name, described, numbers = read_fields(data, "the file", keys)
    kind = next((each for each in KINDS if each.kind == name), None)
    if kind is None:
        known = ", ".join(each.kind for each in KINDS)
        raise ProblemError(f"kind: expected one of {known}, got {brief(name)}")
    with within("problem", ": "):
        problem = problem_from_dict(described)
    with within("policy", ": "):
        return kind.from_dict(numbers, problem)
