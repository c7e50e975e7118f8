"""Gaps of bounds and controllers to the grid's optimum, and mean bounds where no grid reaches."""

from functools import partial

import numpy as np

import sdpcore as sc
from bench.common import BALLS, problem_named, publish, states_of, table
from bench.isolated import isolated

GRIDDED = (*BALLS, "double-integrator", "integrator-chain-2", "funnel", "obstacle", "gusts")
GRIDDED += ("car-park", "switched-2d")
LARGE = ("anaesthesia", "building", "rendezvous", "random-6x4", "landing-6", "rooms-8")
LARGE += ("integrator-chain-10", "docking-12", "random-15x5", "integrator-chain-40")
# Points on each axis of the reference, where its default is too coarse to judge the worst gap.
POINTS = {2: 600}


def main() -> None:
    header = ["Problem", "`sum`", "`chains`", "`slabs`", "`riccati`", "`auto`", "Worst, `auto`"]
    header += ["Least", "`auto`, s", "Loss of `synthesize`"]
    publish("gaps", table(header, map(_gaps, GRIDDED)))
    header = ["Problem", "States", "Seconds", "Peak MB", "Mean bound", "Mean of `synthesize`"]
    publish("large", table([*header, "Least slack"], map(_large, LARGE)))


def _gaps(name: str) -> list[str]:
    problem = problem_named(name)
    states = states_of(problem)
    optimum = sc.grid_reference(problem, points=POINTS.get(problem.n_states))(states)
    methods = ("sum", "chains", "slabs", "riccati", "auto")
    bounds = [sc.upper_bound(problem, method, workers=1) for method in methods]
    excesses = np.array([bound(states) - optimum for bound in bounds])
    achieved = sc.simulate(problem, sc.synthesize(problem), states, runs=50).probability
    return [
        name,
        *(f"{gap:.3f}" for gap in (*excesses.mean(axis=1), excesses[-1].max())),
        f"{excesses.min():.4f}",
        f"{bounds[-1].report.seconds:.1f}",
        f"{(optimum - achieved).mean():.3f}",
    ]


def _large(name: str) -> list[str]:
    problem = problem_named(name)
    states = states_of(problem, 200)
    seconds, megabytes, values = isolated(partial(_values, problem, states))
    simulation = sc.simulate(problem, sc.synthesize(problem), states, runs=200, confidence=0.9999)
    return [
        name,
        str(problem.n_states),
        f"{seconds:.1f}",
        f"{megabytes:.0f}",
        f"{values.mean():.3f}",
        f"{simulation.probability.mean():.3f}",
        f"{(values - simulation.interval[0]).min():.1e}",
    ]


def _values(problem: sc.ReachAvoid, states: np.ndarray) -> np.ndarray:
    return sc.upper_bound(problem, workers=1)(states)
