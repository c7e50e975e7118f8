"""What every policy of ours has in common."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.validation import as_states, as_step
from sdpcore.parallel.blas import on_one_blas_thread

# For fewer states than this, limiting BLAS costs more than its threads do.
_MANY_STATES = 100


def check_problem(problem: object) -> None:
    """Refuse anything but a problem, such as the name of one."""
    if not isinstance(problem, ReachAvoid):
        raise ProblemError(f"problem: expected a ReachAvoid, got {type(problem).__name__}")


class Policy(ABC):
    """A feedback law for one problem. It is picklable, and its inputs are always admissible.

    Attributes
    ----------
    problem : ReachAvoid
        The problem that the policy was made for.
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
        states, single = as_states(x, self.problem.n_states, "x")
        step = as_step(step, self.problem.horizon - 1)
        if not len(states):
            return np.empty((0, self.problem.n_inputs))
        if len(states) >= _MANY_STATES:
            return on_one_blas_thread(self._inputs, states, step)
        inputs = self._inputs(states, step)
        return inputs[0] if single else inputs

    def __repr__(self) -> str:
        problem = self.problem
        return (
            f"{type(self).__name__}(n_states={problem.n_states}, n_inputs={problem.n_inputs}, "
            f"horizon={problem.horizon})"
        )

    @abstractmethod
    def _inputs(self, states: Floats, step: int) -> Floats:
        """Return admissible inputs, (N, m), for checked states, (N, n), with N ≥ 1."""
