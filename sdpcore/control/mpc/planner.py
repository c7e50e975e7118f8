"""The receding-horizon policy: plan the rest of the run, apply the first move, plan again."""

from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.admissible import minimise_quadratic
from sdpcore.control.mpc.forecast import Window, forecast, window
from sdpcore.control.mpc.scene import Scene
from sdpcore.control.mpc.search import Search
from sdpcore.control.policy import Policy

_FARTHEST = 1e6
_KEPT_SEARCHES = 128


@dataclass(frozen=True)
class Style:
    """What a planner believes.

    Attributes
    ----------
    lookahead : int
        The most steps that a plan covers.
    feedback : float
        How hard later steps are expected to fight the noise; 0 means not at all.
    reserve : float
        How much of their input set later steps keep free for that.
    """

    lookahead: int = 64
    feedback: float = 0.3
    reserve: float = 0.08


class Planner(Policy):
    """Applies the first input of the plan that is likeliest to succeed."""

    def __init__(self, scene: Scene, style: Style) -> None:
        super().__init__(scene.problem)
        self._scene, self._style = scene, style
        self._searches: dict[Window, Search] = {}

    def __reduce__(self) -> tuple[type, tuple[Scene, Style]]:
        return Planner, (self._scene, self._style)

    def _inputs(self, states: Floats, step: int) -> Floats:
        search, choices = self._search(step), self._scene.inputs[step]
        with np.errstate(all="ignore"):
            states = self._scene.scaling.normalise(states).T
            states = states / np.maximum(np.abs(states).max(axis=0) / _FARTHEST, 1)
            moves = np.nan_to_num(search.first_moves(states).T, posinf=0, neginf=0)
        inputs, region = choices.centre + choices.half * moves, self.problem.inputs_at(step)
        outside = ~region.contains(inputs)
        if outside.any():
            # The nearest input, measured in the set's own widths so that units do not matter.
            metric = np.diag(np.where(choices.half > 0, choices.half, 1) ** -2.0)
            inputs[outside] = minimise_quadratic(region, metric, -inputs[outside] @ metric)
        return inputs

    def _search(self, step: int) -> Search:
        scene, style = self._scene, self._style
        view = window(scene, step, style.lookahead)
        search = self._searches.get(view)
        if search is None:
            search = Search(*forecast(view, style.feedback), scene.obstacles, style.reserve)
            if len(self._searches) < _KEPT_SEARCHES:
                self._searches[view] = search
        return search
