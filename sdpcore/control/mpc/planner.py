"""The receding-horizon policy: plan the rest of the run, apply the first move, plan again."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.mpc.forecast import Window, forecast, window
from sdpcore.control.mpc.plan_search import PlanSearch
from sdpcore.control.mpc.scaled_problem import ScaledProblem
from sdpcore.control.saving import SavablePolicy
from sdpcore.io.fields import read_fields, read_numbers
from sdpcore.model.checks.validation import as_count
from sdpcore.model.problem import ReachAvoid

# A plan has at most so many moves, fewer if they would hold too many numbers, and so many checks.
# Saved policies rest on these and on the search: one that acts differently needs a new `kind`.
_MOVES, _NUMBERS, _CHECKS = 5, 40, 16
_LONGEST_LOOKAHEAD = 64
_KEPT_SEARCHES = 128


@dataclass(frozen=True)
class MpcTuning:
    """What a planner assumes.

    Attributes
    ----------
    lookahead : int
        The most steps that a plan covers.
    feedback : float
        How hard later steps are expected to fight the noise; 0 means not at all.
    reserve : float
        How much of their input set later steps keep free for that.
    """

    lookahead: int = _LONGEST_LOOKAHEAD
    feedback: float = 0.3
    reserve: float = 0.08


class MpcPolicy(SavablePolicy):
    """Applies the first input of the plan that is likeliest to succeed."""

    kind = "mpc"

    def __init__(self, scaled: ScaledProblem, tuning: MpcTuning) -> None:
        super().__init__(scaled.problem)
        self.scaled, self.tuning = scaled, tuning
        self._searches: dict[Window, PlanSearch] = {}

    def __reduce__(self) -> tuple[type, tuple[ScaledProblem, MpcTuning]]:
        return MpcPolicy, (self.scaled, self.tuning)

    @property
    def seconds_per_input(self) -> float:
        # Measured on landing-6, descent-6 and uav-6d, to within a factor of two.
        problem = self.problem
        size = max(1, problem.n_states / 6, problem.n_inputs / 2)
        return 6e-5 * size * (3 + len(problem.obstacles) / 3 if problem.obstacles else 1)

    def moves(self, points: Floats, step: int) -> Floats:
        """Scaled inputs, (m, N), for scaled states, (n, N)."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(self._search(step).first_moves(points), posinf=0, neginf=0)

    def _inputs(self, states: Floats, step: int) -> Floats:
        return self.scaled.admissible(self.moves(self.scaled.normalise(states), step), step)

    def _search(self, step: int) -> PlanSearch:
        view = window(self.scaled, step, self.tuning.lookahead)
        search = self._searches.get(view)
        if search is None:
            moves = min(max(_NUMBERS // self.problem.n_inputs, 2), _MOVES)
            plan = forecast(view, self.tuning.feedback, moves, _CHECKS)
            search = PlanSearch(*plan, self.scaled.obstacles, self.tuning.reserve)
            if len(self._searches) < _KEPT_SEARCHES:
                self._searches[view] = search
        return search

    def to_dict(self) -> dict[str, Any]:
        return asdict(self.tuning) | {"model": self.scaled.to_dict()}

    @classmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> Self:
        keys = ("lookahead", "feedback", "reserve", "model")
        lookahead, feedback, reserve, model = read_fields(data, "mpc", keys)
        tuning = MpcTuning(
            as_count(lookahead, "lookahead", 1, _LONGEST_LOOKAHEAD),
            read_numbers([feedback], "feedback", (1,), 0, 1e3).item(),
            read_numbers([reserve], "reserve", (1,), 0, 1).item(),
        )
        return cls(ScaledProblem.from_dict(model, problem), tuning)
