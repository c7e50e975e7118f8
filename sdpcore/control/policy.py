"""What every policy of ours has in common."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.errors import OutputError, ProblemError
from sdpcore.model.checks.validation import as_states, as_step
from sdpcore.model.problem import ReachAvoid
from sdpcore.output import FilePath
from sdpcore.parallel.blas import on_one_blas_thread

# For fewer states than this, limiting BLAS costs more than its threads do.
_MANY_STATES = 100


def check_problem(problem: object) -> None:
    """Refuse anything but a problem, such as the name of one."""
    if not isinstance(problem, ReachAvoid):
        raise ProblemError(f"problem: expected a ReachAvoid, got {type(problem).__name__}")


class Policy(ABC):
    """A feedback law for one problem. Its inputs are always admissible.

    Keep one with `save`. A pickle only travels between processes of one version of sdpcore.

    Attributes
    ----------
    problem : ReachAvoid
        The problem that the policy was made for.

    Examples
    --------
    >>> import sdpcore as sc
    >>> policy = sc.lqg_policy(sc.example("double-integrator"))
    >>> policy([[0.1, 0.0], [0.2, 0.0]], step=1).shape
    (2, 1)
    """

    def __init__(self, problem: ReachAvoid) -> None:
        self.problem = problem

    def __call__(self, x: ArrayLike, step: int = 0) -> Floats:
        """Return the input to apply in state `x`.

        Parameters
        ----------
        x : array_like, shape (n,) or (N, n)
            One state or many. They need not be safe.
        step : int
            The time step, from 0 to the horizon less one.

        Returns
        -------
        ndarray, shape (m,) or (N, m)
        """
        states, single = as_states(x, self.problem.state_names, "x")
        step = as_step(step, self.problem.horizon - 1)
        if not len(states) or not self.problem.n_inputs:
            inputs = np.empty((len(states), self.problem.n_inputs))
            return inputs[0] if single else inputs
        if len(states) >= _MANY_STATES:
            return on_one_blas_thread(self._inputs, states, step)
        inputs = self._inputs(states, step)
        return inputs[0] if single else inputs

    def save(self, path: FilePath) -> None:
        """Write the policy and its problem as JSON, for `load_policy`. All or nothing is written.

        Parameters
        ----------
        path : str or path-like

        Raises
        ------
        OutputError
            If the file cannot be written, or the policy is of a class of your own.
        """
        raise OutputError(
            f"policy: a {type(self).__name__} cannot be saved, since a policy file holds no code; "
            "only sdpcore's own policies can"
        )

    def __repr__(self) -> str:
        problem = self.problem
        return (
            f"{type(self).__name__}(n_states={problem.n_states}, n_inputs={problem.n_inputs}, "
            f"horizon={problem.horizon})"
        )

    @abstractmethod
    def _inputs(self, states: Floats, step: int) -> Floats:
        """Return admissible inputs, (N, m), for checked states, (N, n), with N ≥ 1 and m ≥ 1."""
