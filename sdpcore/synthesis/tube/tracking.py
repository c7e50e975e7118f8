"""The policy that follows a tuned law inside its tube, and plans anew outside."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.mpc.forecast import window
from sdpcore.control.mpc.planner import MpcPolicy
from sdpcore.control.mpc.scaled_problem import ScaledProblem
from sdpcore.control.saving import SavablePolicy
from sdpcore.guarantees.lower import prove
from sdpcore.guarantees.result import Guarantee
from sdpcore.io.fields import read_fields, read_items, read_numbers
from sdpcore.model.checks.validation import within
from sdpcore.model.problem import ReachAvoid
from sdpcore.parallel.pool import Pool
from sdpcore.synthesis.tube.first_laws import LONGEST, proved_laws, route_law
from sdpcore.synthesis.tube.rollout import roll_out
from sdpcore.synthesis.tube.training import train

# The tube is this much wider than so many runs, and no thinner than this in scaled coordinates.
_ROOM, _RUNS, _THINNEST = 1.3, 2048, 1e-3
_MOST_TUBES = 8
_SECONDS_PER_STEP = 0.05  # Of the horizon, to tune one tube. Measured on descent-6.


class Tube(NamedTuple):
    """A law, (T, m, n + 1), for the scaled states with ``‖metrics[k] (ξ − centres[k])‖ ≤ 1``."""

    law: Floats
    centres: Floats
    metrics: Floats


class TubePolicy(SavablePolicy):
    """Saturated affine feedback by the tube that a state is deepest in, and MPC outside them."""

    kind = "tube"

    def __init__(self, planner: MpcPolicy, tubes: Sequence[Tube]) -> None:
        super().__init__(planner.problem)
        self._planner, self._tubes = planner, tubes

    def _inputs(self, states: Floats, step: int) -> Floats:
        scaled = self._planner.scaled
        points = scaled.normalise(states)
        wanted, least = np.zeros((self.problem.n_inputs, len(states))), np.ones(len(states))
        for law, centres, metrics in self._tubes:
            offsets = metrics[step] @ (points - centres[step, :, None])
            distances = np.einsum("iN,iN->N", offsets, offsets)
            own = law[step, :, :-1] @ points + law[step, :, -1:]
            wanted, least = np.where(distances < least, own, wanted), np.fmin(distances, least)
        moves, outside = scaled.inputs[step].saturate(wanted), least == 1
        if outside.any():
            moves[:, outside] = self._planner.moves(points[:, outside], step)
        return scaled.admissible(moves, step)

    def to_dict(self) -> dict[str, Any]:
        tubes = [{key: part.tolist() for key, part in t._asdict().items()} for t in self._tubes]
        return {"tubes": tubes, "outside": self._planner.to_dict()}

    @classmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> Self:
        entries, outside = read_fields(data, "tube", ("tubes", "outside"))
        T, n, m = problem.horizon, problem.n_states, problem.n_inputs
        shapes, tubes = ((T, m, n + 1), (T, n), (T, n, n)), []
        for i, entry in enumerate(read_items(entries, "tubes", 1, _MOST_TUBES)):
            parts = read_fields(entry, f"tubes[{i}]", Tube._fields)
            with within(f"tubes[{i}]"):
                tubes.append(Tube(*map(read_numbers, parts, Tube._fields, shapes)))
        with within("outside", ": "):
            return cls(MpcPolicy.from_dict(outside, problem), tubes)


def tube_policy(
    planner: MpcPolicy,
    states: Floats,
    pool: Pool,
    rng: np.random.Generator,
    proof: Guarantee | None = None,
) -> TubePolicy | None:
    """A tube from each of a few states, (N, n).

    None if they are many, if an input set has holes, or if the last step is too far to plan for.
    Among obstacles the affine law of a guarantee, `proof` if given, offers a second route.
    """
    scaled, problem = planner.scaled, planner.problem
    starts = np.unique(states[problem.is_safe(states, 0) & ~problem.in_goal(states, 0)], axis=0)
    in_sight = len(window(scaled, 0, LONGEST).models) == problem.horizon
    if not 0 < len(starts) <= _MOST_TUBES or not (in_sight and scaled.has_convex_inputs):
        return None
    if proof is None and problem.obstacles:
        proof = prove(problem, pool, at=starts, method="affine")
    tasks = [
        (start, proved_laws(scaled, proof, state), int(rng.integers(2**63)))
        for state, start in zip(starts, scaled.normalise(starts).T, strict=True)
    ]
    seconds = _SECONDS_PER_STEP * problem.horizon * len(tasks)
    tubes = list(filter(None, pool.map(partial(_tube, scaled), tasks, seconds, "tuning")))
    return TubePolicy(planner, tubes) if tubes else None


def _tube(scaled: ScaledProblem, task: tuple[Floats, list[Floats], int]) -> Tube | None:
    """The tube from a scaled state, given other laws to try and a seed. None if tuning diverges."""
    start, laws, seed = task
    rng = np.random.default_rng(seed)
    try:
        with np.errstate(all="ignore"):
            law = train(scaled, start, [route_law(scaled, start, rng), *laws], rng)
            states = roll_out(scaled, start, law, _RUNS, rng).states[:, :-1]
            # At step 0 all runs coincide, so the tube takes the shape that it has a step later.
            shapes = [states[min(1, len(states) - 1)], *states[1:]]
            tube = Tube(law, states.mean(axis=2), np.array(list(map(_enclosing_metric, shapes))))
    except np.linalg.LinAlgError:
        return None
    return tube if all(np.abs(part).max() < 1e50 for part in tube) else None


def _enclosing_metric(states: Floats) -> Floats:
    """M, (n, n), such that ``‖M (ξ − mean)‖ ≤ 1`` holds the states, (n, N), with room."""
    offsets = states - states.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(offsets @ offsets.T / states.shape[1])
    metric = (axes / np.sqrt(np.abs(variances) + _THINNEST**2)).T
    return metric / (_ROOM * max(np.linalg.norm(metric @ offsets, axis=0).max(), 1))
