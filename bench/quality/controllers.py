"""`synthesize` at hard starts, beside the planner that it falls back on and beside LQG."""

from functools import partial

import numpy as np

import sdpcore as sc
from bench.common import problem_named, publish, table, timed
from sdpcore.control.mpc.planner import MpcPolicy, MpcTuning
from sdpcore.control.mpc.scaled_problem import ScaledProblem

# Each problem's start, and the runs of every policy from it.
STARTS = {
    "uav-6d": ([-14, 0, 6, 0, -2, 0], 1000),
    "descent-6": ([1, 0, -1, 0, 4.767, 0], 4000),
    "landing-6": ([1.691, 0.282, -1.691, -0.282, 1.127, 0], 10_000),
    "rooms-8": ([0] * 8, 4000),
    "wall-4": ([-1.5, 0, 0, 0], 2000),
    "traffic-5d": ([5] * 5, 10_000),
}


def main() -> None:
    header = ["Problem", "Runs", "Chosen", "`synthesize`", "MPC alone", "LQG"]
    header += ["Simulation, times as fast as MPC alone", "Seconds to synthesize"]
    publish("controllers", table(header, (_row(name, *job) for name, job in STARTS.items())))


def _row(name: str, start: list[float], runs: int) -> list[object]:
    problem = problem_named(name)
    seconds, chosen = timed(partial(sc.synthesize, problem, at=start, workers=1))
    planner = MpcPolicy(ScaledProblem.of(problem, np.array([start], dtype=float)), MpcTuning())
    results = [
        timed(partial(sc.simulate, problem, policy, start, runs, rng=1, workers=1))
        for policy in (chosen, planner, sc.lqg_policy(problem))
    ]
    rates = [f"{result.probability:.3f}" for _, result in results]
    kind = type(chosen).__name__.removesuffix("Policy")
    return [name, runs, kind, *rates, f"{results[1][0] / results[0][0]:.3g}", f"{seconds:.1f}"]
