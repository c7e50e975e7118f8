"""The Riccati bound: its time beside one SDP in CVXPY, its growth with size, and its picture."""

from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import sdpcore as sc
from bench.common import publish, race, save_picture, table
from sdpcore.arrays import Floats
from sdpcore.bounds.riccati.certificate.discount import ball_discount
from sdpcore.bounds.riccati.certificate.stages import build_stages
from sdpcore.bounds.riccati.certificate.sums import RiccatiSums, step_expectation

_ROUNDS = 3


def plant(n: int, horizon: int, objective: str = "terminal", norm_of_A: float = 0.9) -> Any:
    """A random plant with n / 10 inputs, whose target ball LQG hits half the time from 0."""
    rng, m, origin = np.random.default_rng(n), max(n // 10, 1), np.zeros(n)
    A = rng.normal(size=(n, n))
    A *= norm_of_A / np.linalg.norm(A, 2)
    problem = sc.ReachAvoid(
        system=sc.LinearSystem(A, rng.normal(size=(n, m)), sc.Gaussian(1e-3 * np.eye(n))),
        inputs=sc.Ball(np.zeros(m), 0.1),
        safe=sc.Ball(origin, 3.0),
        target=sc.Ball(origin, 0.04 * np.sqrt(n)),
        horizon=10,
        objective="terminal",
    )
    policy, mode, states = sc.lqg_policy(problem), problem.modes_at(0)[0], np.zeros((20_000, n))
    for k in range(problem.horizon):
        noise = rng.normal(size=states.shape) @ mode.noise.factor.T
        states = states @ mode.A.T + policy(states, k) @ mode.B.T + noise
    # With many tries at the target, each has to be unlikely for the answer to be in doubt.
    share = 0.5 if objective == "terminal" else 0.5 / horizon
    target = sc.Ball(origin, np.quantile(np.linalg.norm(states, axis=1), share))
    return replace(problem, target=target, horizon=horizon, objective=objective)


def aimed(problem: sc.ReachAvoid, start: Floats) -> sc.Bound:
    return sc.upper_bound(problem, "riccati", at=start, workers=1)


def one_sdp(problem: sc.ReachAvoid, start: Floats, piece: RiccatiSums) -> float:
    """The terms and multipliers of a terminal problem, all steps in one program.

    A discount is not convex in its variables. So the target's, the only one that matters in these
    problems, is handed over ready made with our average of the last step.
    """
    stages, n = build_stages(problem, piece.scaling), problem.n_states
    order = n + problem.n_inputs + 1
    states, inputs = np.eye(order)[[*range(n), -1]], np.eye(order)[n:]
    unit = np.outer(states[-1], states[-1])
    last = step_expectation(stages[-1], np.empty((0, n + 1, n + 1)), piece.sums[0].multipliers[-1])

    def combined(limits: Any) -> Any:
        tau: Any = cp.Variable(len(limits), nonneg=True)
        return sum(t * Q for t, Q in zip(tau, limits.combine(np.eye(len(limits))), strict=True))

    H = [cp.Variable((n + 1, n + 1), symmetric=True) for _ in stages]
    constraints = []
    for k, stage in enumerate(stages):
        own = states.T @ H[k] @ states + inputs.T @ combined(stage.inputs) @ inputs
        if k + 1 == len(stages):
            constraints.append(last.matrices[0, 0] - own >> 0)
            continue
        F, L, logdet = stage.dynamics.F[0], stage.dynamics.L[0], cp.Variable()
        J = H[k + 1] - combined(stage.safe)
        C = np.eye(L.shape[1]) + L.T @ J @ L
        corner = F.T @ J @ F + logdet * unit - own
        constraints.append(cp.bmat([[corner, F.T @ J @ L], [L.T @ J @ F, C]]) >> 0)
        constraints.append(logdet <= cp.log_det(C))
    point = np.append(piece.scaling.normalise(start), 1)
    program = cp.Problem(cp.Maximize(point @ H[0] @ point), constraints)
    return float(np.exp(-program.solve(cp.SCS, eps=1e-5) / 2))


def peer_table() -> str:
    cases = [(f"{n} states, 10 steps", plant(n, 10), np.full(n, 0.3)) for n in (4, 8, 16)]
    cases.insert(2, ("docking-12", sc.example("docking-12"), np.full(12, 0.549)))
    rows = []
    for name, problem, start in cases:
        piece: Any = aimed(problem, start).pieces[0]
        works = partial(aimed, problem, start), partial(one_sdp, problem, start, piece)
        (ours, bound), (theirs, value) = race(1, *works)
        times = f"{ours:.2f} s", f"{theirs:.1f} s", f"{theirs / ours:.0f}×"
        rows.append([name, f"{bound(start):.4f}", f"{value:.4f}", *times])
    return table(["Problem", "Bound", "The SDP's", "sdpcore", "CVXPY", "Ratio"], rows)


def growth_table() -> str:
    sizes = [(n, 10, "terminal") for n in (25, 50, 100, 200)]
    sizes += [(25, horizon, "terminal") for horizon in (40, 160)]
    sizes += [(10, horizon, "first-hit") for horizon in (10, 40, 160)]
    rows = []
    for n, horizon, objective in sizes:
        start = np.zeros(n) if objective == "terminal" else np.full(n, 0.1)
        ((seconds, bound),) = race(_ROUNDS, partial(aimed, plant(n, horizon, objective), start))
        rows.append([objective, n, horizon, f"{bound(start):.3f}", f"{seconds:.2f} s"])
    return table(["Objective", "States", "Steps", "Bound", "Time"], rows)


def draw_idea() -> None:
    """One step into an interval; and a line of starts in 12 states."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    means, variance, tau = np.linspace(-3.2, 3.2, 400), 0.5, np.array([2.6])
    exact = norm.cdf(1, means, variance**0.5) - norm.cdf(-1, means, variance**0.5)
    widening = 1 + tau * variance
    chernoff = np.exp(tau / 2 - tau * means**2 / widening / 2) / np.sqrt(widening)
    discount = ball_discount(1, tau, np.array([1 / variance]))
    left.fill_between(means, np.abs(means) <= 1, color="0.9", label="the set")
    left.plot(means, chernoff, "C1--", label="S-procedure, then average")
    left.plot(means, chernoff * np.exp(discount), "C0", label="the same, discounted")
    left.plot(means, exact, "k:", label="probability")
    left.set(xlabel="mean of the next state", title="One step", ylim=(0, None))

    problem, sizes = sc.example("docking-12"), np.linspace(0, 0.575, 7)
    starts = np.outer(sizes, np.ones(12))
    for method, style in ("chains", "C1--"), ("riccati", "C0"):
        bound = sc.upper_bound(problem, method, at=starts, terms=len(starts))
        right.plot(sizes, bound(starts), style, label=method)
    attained = [
        sc.simulate(problem, sc.synthesize(problem, at=x), x, 4000).probability for x in starts
    ]
    right.plot(sizes, attained, "k:", label="a controller, simulated")
    right.set(xlabel="each coordinate of the start", title="docking-12", ylim=(0, 1.03))
    for panel in (left, right):
        panel.legend(frameon=False, fontsize="small")
    save_picture(figure, "riccati")


def main() -> None:
    publish("riccati-peer", peer_table())
    publish("riccati-growth", growth_table())
    draw_idea()
