"""A whole problem in its frame."""

from functools import cache, partial

from sdpcore.bounds.frame import Frame
from sdpcore.bounds.stages import build_stages
from sdpcore.control.synthesis.motion import motion
from sdpcore.control.synthesis.shapes import choices, shape
from sdpcore.model.problem import ReachAvoid


class Scene:
    """The sets and dynamics of every step. Steps with the same data share one object."""

    def __init__(self, problem: ReachAvoid, frame: Frame) -> None:
        self.problem, self.frame = problem, frame
        shape_of, choices_of = cache(partial(shape, frame=frame)), cache(choices)
        motion_of = cache(partial(motion, frame=frame))
        steps = range(problem.horizon + 1)
        self.safe = [shape_of(problem.safe_at(k)) for k in steps]
        goals = map(problem.goal_at, steps)
        self.goal = [None if goal is None else shape_of(goal) for goal in goals]
        self.obstacles = [shape_of(each) for each in problem.obstacles]
        self.inputs = [choices_of(problem.inputs_at(k)) for k in steps[:-1]]
        stages = build_stages(problem, frame)
        self.motions = [motion_of(stages[k].dynamics, self.inputs[k]) for k in steps[:-1]]
