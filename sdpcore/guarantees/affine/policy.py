"""The controller behind an affine guarantee."""

from typing import Any, Self

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.saving import SavablePolicy
from sdpcore.io.fields import read_fields, read_numbers
from sdpcore.model.problem import ReachAvoid


class AffinePolicy(SavablePolicy):
    """Affine feedback ``u = gains[k] @ x + offsets[k]``, projected onto the input set.

    The guarantee counts a run as failed once it needs the projection. So outside Python, any
    way of keeping the inputs admissible will do.

    Attributes
    ----------
    gains : ndarray, shape (T, m, n)
    offsets : ndarray, shape (T, m)
    """

    kind = "affine"

    def __init__(self, problem: ReachAvoid, gains: Floats, offsets: Floats) -> None:
        """A law of fewer than T steps goes on with its last, for the runs that are late."""
        super().__init__(problem)
        steps = np.minimum(np.arange(problem.horizon), len(gains) - 1)
        self.gains, self.offsets = gains[steps], offsets[steps]
        self.gains.flags.writeable = self.offsets.flags.writeable = False

    def _inputs(self, states: Floats, step: int) -> Floats:
        wanted = states @ self.gains[step].T + self.offsets[step]
        return self.problem.inputs_at(step).project(wanted)

    def to_dict(self) -> dict[str, Any]:
        return {"gains": self.gains.tolist(), "offsets": self.offsets.tolist()}

    @classmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> Self:
        gains, offsets = read_fields(data, "affine", ("gains", "offsets"))
        T, n, m = problem.horizon, problem.n_states, problem.n_inputs
        return cls(
            problem,
            read_numbers(gains, "gains", (T, m, n) if m else (T, 0)).reshape(T, m, n),
            read_numbers(offsets, "offsets", (T, m)),
        )
