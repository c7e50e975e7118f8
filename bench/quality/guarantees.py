"""Guarantees against a million runs of their policies; start sets; and the README's picture."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np

import sdpcore as sc
from bench.common import problem_named, publish, save_picture, table, timed
from sdpcore.guarantees.result import describe

RUNS = 1_000_000
STARTS = {
    "rendezvous": [-0.75, -0.75, 0, 0],
    "building": [20, 20, 33, 33],
    "dubins-tube": [-1.5, 1.5],
    "landing-6": [0] * 6,
    "docking-12": [0] * 12,
    "rooms-8": [0] * 8,
    "uav-6d": [-14, 0, 6, 0, -2, 0],
    "ball-2x2": [0.4, 0.4],
    "car-park": [3, 3],
}
# Where the other states are held, and the share that SReachTools filled in ARCH-COMP 2020.
SLICES = {
    "integrator-chain-2": (0, 0.629),
    "integrator-chain-40": (0, 0.586),
    "building": (20, 0.969),
}


def guarantee_row(name: str, start: list[float]) -> list[str]:
    problem = problem_named(name)
    seconds, proof = timed(partial(sc.guarantee, problem, at=start, workers=1))
    checking, _ = timed(proof.verify)
    trial = sc.simulate(problem, proof.policy_from(start), start, RUNS, confidence=0.9999)
    if trial.interval[1] < proof(start):
        raise AssertionError(f"{name}: {trial} is below the guarantee {proof(start)}")
    where = "origin" if not any(start) else f"({', '.join(f'{x:g}' for x in start)})"
    return [
        f"{name}, {where}",
        describe(proof.risk(start)),
        proof.method_at(start),
        f"{trial.probability:.6f}",
        f"{seconds:.2f}",
        f"{checking:.2f}",
    ]


def start_set_row(name: str, others: float, published: float) -> list[str]:
    problem = problem_named(name)
    through = np.full(problem.n_states, others)
    seconds, starts = timed(
        partial(sc.start_set, problem, 0.8, axes=(0, 1), through=through, workers=1)
    )
    lower, upper = problem.safe_at(0).bounding_box()
    points = np.random.default_rng(1).uniform(lower[:2], upper[:2], (40_000, 2))
    return [name, f"{starts.contains(points).mean():.3f}", f"{published}", f"{seconds:.1f}"]


def picture() -> None:
    figure, panels = plt.subplots(1, 2, figsize=(11, 5.2), layout="constrained")
    for panel, name, through in zip(
        panels, ("obstacle", "rendezvous"), (None, [0] * 4), strict=True
    ):
        problem = sc.example(name)
        starts = sc.start_set(problem, 0.8, through=through)
        sc.plot_start_set(starts, sc.upper_bound(problem), ax=panel)
        panel.locator_params(nbins=5)
        panel.get_legend().remove()
        panel.set(aspect="auto")
    handles, labels = panels[0].get_legend_handles_labels()
    keys = dict(zip(labels, handles, strict=True))
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False)
    save_picture(figure, "start-set")


def main() -> None:
    guarantee_row("building", STARTS["building"])  # imports are not timed
    header = ["Problem, start", "Guarantee", "By", "A million runs", "Seconds", "To verify"]
    publish("guarantees", table(header, [guarantee_row(*each) for each in STARTS.items()]))
    header = ["Problem", "Share of the safe set", "SReachTools", "Seconds"]
    publish("start-sets", table(header, [start_set_row(k, *v) for k, v in SLICES.items()]))
    picture()
