"""A whole problem in its frame."""

from functools import cache, partial

from sdpcore.control.mpc.motion import motion
from sdpcore.control.mpc.shapes import choices, shape
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.scaling import Scaling
from sdpcore.scaled.steps import build_steps


class Scene:
    """The sets and dynamics of every step. Steps with the same data share one object."""

    def __init__(self, problem: ReachAvoid, scaling: Scaling) -> None:
        self.problem, self.scaling = problem, scaling
        shape_of, choices_of = cache(partial(shape, scaling=scaling)), cache(choices)
        motion_of = cache(partial(motion, scaling=scaling))
        steps = range(problem.horizon + 1)
        self.safe = [shape_of(problem.safe_at(k)) for k in steps]
        goals = map(problem.goal_at, steps)
        self.goal = [None if goal is None else shape_of(goal) for goal in goals]
        self.obstacles = [shape_of(each) for each in problem.obstacles]
        self.inputs = [choices_of(problem.inputs_at(k)) for k in steps[:-1]]
        step_data = build_steps(problem, scaling)
        self.motions = [motion_of(step_data[k].dynamics, self.inputs[k]) for k in steps[:-1]]
