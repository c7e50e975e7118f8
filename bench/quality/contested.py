"""The width of the bracket at starts whose answer is in doubt."""

import json
from pathlib import Path

import numpy as np

import sdpcore as sc
from bench.common import problem_named, publish, table, timed

STARTS = json.loads(Path(__file__).with_suffix(".json").read_text("utf-8"))


def main() -> None:
    rows, widths = [], []
    for name, start in STARTS:
        problem = problem_named(name)
        seconds, bound = timed(lambda p=problem, x=start: sc.upper_bound(p, at=x, workers=1))
        bound.verify()
        policy = sc.synthesize(problem, at=start)
        runs = sc.simulate(problem, policy, start, 10_000, rng=1, confidence=0.9999)
        upper, lower = bound(start), sc.guarantee(problem, at=start, workers=1)(start)
        if not max(lower, runs.interval[0]) <= upper:
            raise AssertionError(f"{name}: the ends cross at {start}")
        widths.append(max(upper - runs.probability, 0))
        ends = np.floor(1e3 * lower) / 1e3, runs.probability, np.ceil(1e3 * upper) / 1e3, widths[-1]
        figures = [f"{value:.3f}" for value in ends]
        rows.append(
            [
                name,
                problem.n_states,
                _short(start),
                *figures,
                bound.method_at(start),
                f"{seconds:.1f}",
            ]
        )
    header = [
        "Problem",
        "States",
        "Start",
        "Guarantee",
        "Attained",
        "Bound",
        "Width",
        "By",
        "Seconds",
    ]
    summary = (
        f"Over these {len(rows)} starts the width is {np.mean(widths):.3f} on average, "
        f"{np.median(widths):.3f} in the median, and {max(widths):.3f} at worst."
    )
    publish("contested", f"{summary}\n\n{table(header, rows)}")


def _short(start: list[float]) -> str:
    if len(start) > 2 and len(set(start)) == 1:
        return f"all {start[0]:g}"
    return ", ".join(f"{x:g}" for x in start[:4]) + ", …" * (len(start) > 4)
