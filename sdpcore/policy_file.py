"""Reading a saved policy. A new kind of policy is one line of `KINDS`."""

from typing import Any

from sdpcore.control.greedy.policies import ControlGridPolicy, GreedyPolicy
from sdpcore.control.grid.grid_policy import GridPolicy
from sdpcore.control.lqg import LqgPolicy
from sdpcore.control.mpc.planner import MpcPolicy
from sdpcore.control.policy import Policy
from sdpcore.control.saving import FORMAT, SavablePolicy
from sdpcore.errors import ProblemError
from sdpcore.guarantees.affine.policy import AffinePolicy
from sdpcore.guarantees.tables.policy import TablePolicy
from sdpcore.io.schema import problem_from_dict
from sdpcore.io.text import in_file
from sdpcore.model.checks.validation import brief, within
from sdpcore.output import FilePath
from sdpcore.synthesis.lookup import LookupPolicy
from sdpcore.synthesis.tube.tracking import TubePolicy

KINDS: tuple[type[SavablePolicy], ...] = (
    LqgPolicy,
    GreedyPolicy,
    ControlGridPolicy,
    MpcPolicy,
    TubePolicy,
    LookupPolicy,
    TablePolicy,
    AffinePolicy,
    GridPolicy,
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
    data = FORMAT.read(path, ("kind", "problem", "policy"))
    with in_file(path):
        return _read(data["kind"], data["problem"], data["policy"])


def _read(name: Any, described: Any, numbers: Any) -> Policy:
    kind = next((each for each in KINDS if each.kind == name), None)
    if kind is None:
        known = ", ".join(each.kind for each in KINDS)
        raise ProblemError(f"kind: expected one of {known}, got {brief(name)}")
    with within("problem", ": "):
        problem = problem_from_dict(described)
    with within("policy", ": "):
        return kind.from_dict(numbers, problem)
