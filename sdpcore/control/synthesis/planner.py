"""The receding-horizon policy: plan the rest of the run, apply the first move, plan again."""

from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.admissible import project
from sdpcore.control.policy import Policy
from sdpcore.control.synthesis.forecast import forecast
from sdpcore.control.synthesis.scene import Scene
from sdpcore.control.synthesis.search import Search

_CHUNK = 512
_FARTHEST = 1e6
_KEPT_SEARCHES = 64


@dataclass(frozen=True)
class Style:
    """What a planner believes.

    Attributes
    ----------
    lookahead : int
        The most steps that a plan covers.
    mode : int or None
        Plan as if this mode were certain, 0 being the likeliest; None takes the whole mixture.
    feedback : float
        How hard later steps are expected to fight the noise; 0 means not at all.
    reserve : float
        How much of their input set later steps keep free for that.
    """

    lookahead: int = 64
    mode: int | None = None
    feedback: float = 1.0
    reserve: float = 0.07


class Planner(Policy):
    """Applies the first input of the plan that is likeliest to succeed."""

    def __init__(self, scene: Scene, style: Style) -> None:
        super().__init__(scene.problem)
        self._scene, self._style, self._motions = scene, style, scene.motions(style.mode)
        self._searches: dict[int, Search] = {}

    def __reduce__(self) -> tuple[type, tuple[Scene, Style]]:
        return Planner, (self._scene, self._style)

    def _inputs(self, states: Floats, step: int) -> Floats:
        search, choices = self._search(step), self._scene.inputs[step]
        states = self._scene.frame.normalise(states).T
        states = states / np.maximum(np.abs(states).max(axis=0) / _FARTHEST, 1)
        chunks = np.split(states, range(_CHUNK, states.shape[1], _CHUNK), axis=1)
        moves = np.hstack([search.first_moves(chunk) for chunk in chunks])
        return project(self.problem.inputs_at(step), choices.centre + choices.half * moves.T)

    def _search(self, step: int) -> Search:
        if step in self._searches:
            return self._searches[step]
        scene, style = self._scene, self._style
        moves, checks = forecast(scene, self._motions, step, style.lookahead, style.feedback)
        search = Search([scene.inputs[k] for k in moves], checks, scene.obstacles, style.reserve)
        if step < _KEPT_SEARCHES:
            self._searches[step] = search
        return search
