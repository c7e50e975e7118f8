"""Gaps of bounds and controllers to the grid's optimum, and brackets where no grid reaches."""

from functools import partial

import numpy as np

import sdpcore as sc
from bench.common import BALLS, publish, states_of, table, timed
from bench.isolated import isolated

GRIDDED = (*BALLS, "double-integrator", "integrator-chain-2", "funnel", "obstacle", "gusts")
LARGE = (
    "anaesthesia",
    "building",
    "rendezvous",
    "random-6x4",
    "integrator-chain-10",
    "random-15x5",
    "integrator-chain-40",
)
BRACKETS = [("ball-2x2", [0.4, 0.4]), ("rendezvous", [-0.75, -0.75, 0, 0])]


def main() -> None:
    header = ["Problem", "`sum`", "`chains`", "`slabs`", "`auto`", "Least", "`auto`, s"]
    publish("gaps", table([*header, "Loss of `synthesize`"], map(_gaps, GRIDDED)))
    header = ["Problem", "States", "Seconds", "Peak MB", "Failed blocks", "Mean bound"]
    publish("large", table([*header, "Mean of `synthesize`", "Least slack"], map(_large, LARGE)))
    header = ["Problem", "From", "Lower, 99% confidence", "Upper, certified", "Seconds"]
    publish("brackets", table(header, (_bracket(*each) for each in BRACKETS)))


def _gaps(name: str) -> list[str]:
    problem = sc.example(name)
    states = states_of(problem)
    optimum = sc.grid_reference(problem)(states)
    methods = ("sum", "chains", "slabs", "auto")
    bounds = [sc.upper_bound(problem, method, workers=1) for method in methods]
    excesses = np.array([bound(states) - optimum for bound in bounds])
    achieved = sc.simulate(problem, sc.synthesize(problem), states, runs=50).probability
    return [
        name,
        *(f"{gap:.3f}" for gap in excesses.mean(axis=1)),
        f"{excesses.min():.4f}",
        f"{bounds[-1].report.seconds:.1f}",
        f"{(optimum - achieved).mean():.3f}",
    ]


def _large(name: str) -> list[str]:
    problem = sc.example(name)
    seconds, megabytes, bound = isolated(partial(sc.upper_bound, problem, workers=1))
    states = states_of(problem, 200)
    simulation = sc.simulate(problem, sc.synthesize(problem), states, runs=200, confidence=0.9999)
    return [
        name,
        str(problem.n_states),
        f"{seconds:.1f}",
        f"{megabytes:.0f}",
        f"{bound.report.failed} of {len(bound.report.blocks)}",
        f"{bound(states).mean():.3f}",
        f"{simulation.probability.mean():.3f}",
        f"{(bound(states) - simulation.interval[0]).min():.1e}",
    ]


def _bracket(name: str, state: list[float]) -> list[str]:
    seconds, found = timed(lambda: sc.bracket(sc.example(name), state, workers=1))
    ends = np.floor(1e3 * found.lower) / 1e3, np.ceil(1e3 * found.upper) / 1e3
    return [name, str(state), *(f"{end:.3f}" for end in ends), f"{seconds:.1f}"]
