"""The laws from which a tube's tuning sets out. Each has shape (T, m, n + 1)."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.mpc.forecast import feedback_gains, forecast, spread, window
from sdpcore.control.mpc.plan_search import PlanSearch
from sdpcore.control.mpc.scaled_problem import ScaledProblem
from sdpcore.guarantees.affine.policy import AffinePolicy
from sdpcore.guarantees.result import Guarantee
from sdpcore.synthesis.tube.route import best_route

# The route is planned once, so it can have more numbers and checks than a plan made in the loop.
LONGEST, _NUMBERS, _CHECKS = 128, 100, 32
# What the route expects of the first law: see `MpcTuning`.
_FEEDBACK, _RESERVE = 2.0, 0.04


def route_law(scaled: ScaledProblem, start: Floats, rng: np.random.Generator) -> Floats:
    """The best route, held by LQR gains."""
    view = window(scaled, 0, LONGEST)
    horizon, m = len(view.models), scaled.problem.n_inputs
    count = min(max(_NUMBERS // m, 2), horizon)
    search = PlanSearch(*forecast(view, _FEEDBACK, count, _CHECKS), scaled.obstacles, _RESERVE)
    moves = np.repeat(best_route(search, start, rng), np.diff(spread(horizon, count)), axis=0)
    law, now = -np.array(feedback_gains(view, _FEEDBACK)), np.append(start, 1)
    for k, model in enumerate(view.models):
        law[k, :, -1] += moves[k] - law[k] @ now
        now = model.A @ now + model.B @ moves[k]
    return law


def proved_laws(scaled: ScaledProblem, proof: Guarantee | None, state: Floats) -> list[Floats]:
    """The guarantee's law from a state, in scaled coordinates, if there are obstacles to pass."""
    if proof is None or not scaled.obstacles or proof(state) == 0:
        return []
    policy = proof.policy_from(state)
    if not isinstance(policy, AffinePolicy):
        return []
    origin, scale = scaled.scaling.origin, scaled.scaling.scale
    law = []
    for gain, offset, shape in zip(policy.gains, policy.offsets, scaled.inputs, strict=True):
        rows = np.column_stack([gain * scale, gain @ origin + offset - shape.centre])
        law.append(rows / np.where(shape.half > 0, shape.half, np.inf)[:, None])
    return [np.array(law)]
