"""Tables 1 and 2, and both figures, of Kariotoglou, Kamgarpour, Summers and Lygeros.

Figures in brackets are theirs, from "Upper bounds for the reach-avoid probability via robust
optimization".
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np

import sdpcore as sc
from bench.common import publish, race, save_picture, states_of, table, timed
from sdpcore.arrays import Floats

# n, m, grid points per state and input axis, M; then grid s, SDP s, gap, policy less the grid's.
TABLE_1 = [
    (1, 1, 80, 25, 10, 0.43, 0.62, 0.34, 0.035),
    (2, 1, 80, 25, 50, 115, 1.88, 0.174, -0.019),
    (2, 2, 80, 25, 50, 1237, 1.83, 0.472, -0.087),
    (3, 1, 30, 15, 90, 477, 4.8, 0.053, 0.008),
    (3, 2, 30, 15, 90, 2926, 4.15, 0.186, 0.031),
]
# n, m; then the gain over LQG, and seconds for one LQG input, one grid input, and one SDP step.
TABLE_2 = [
    (3, 3, 0.142, 1.10e-4, 0.0015, 1.21),
    (3, 4, 0.126, 9.95e-5, 0.0302, 1.11),
    (4, 3, 0.128, 1.03e-4, 0.0017, 1.1),
    (4, 4, 0.254, 1.19e-4, 0.0341, 1.09),
    (6, 3, 0.042, 1.25e-4, 0.0021, 1.08),
    (5, 4, 0.163, 1.22e-4, 0.043, 1.07),
    (6, 4, 0.072, 1.17e-4, 0.0504, 1.09),
    (5, 5, 0.176, 1.09e-4, 0.846, 1.07),
    (6, 5, 0.144, 1.26e-4, 0.983, 1.26),
    (7, 5, 0.133, 1.43e-4, 1.14, 1.33),
    (8, 5, 0.141, 1.33e-4, 1.22, 1.39),
    (15, 5, 0.341, 1.55e-4, 2.3, 1.27),
]
SYSTEMS, STARTS, RUNS = 5, 100, 100
SPECTRAL_RADIUS = 0.9
# As in the paper, a start is rejected if LQG hardly ever succeeds from it.
LEAST_LQG_SUCCESS = 0.05


def main() -> None:
    header = ["n, m", "Grid points", "M", "Grid, s a step", "`sum`, s a step", "`sum` gap"]
    header += ["Greedy less grid", "`auto`, s a step", "`auto` gap", "`synthesize` less grid"]
    publish("table-1", table(header, (_against_grid(*row) for row in TABLE_1)))
    header = ["n, m", "LQG succeeds", "Greedy less LQG", "`synthesize` less LQG"]
    publish("table-2", table(header, (_against_lqg(*row[:3]) for row in TABLE_2)))
    header = ["n, m", "LQG, ms", "Control grid, ms", "Greedy, ms", "Grid ÷ greedy"]
    header += ["`synthesize`, ms", "SDP, s a step"]
    publish("table-2-times", table(header, (_times(*row[:2], *row[3:]) for row in TABLE_2)))
    _figures()


def _success(problem: sc.ReachAvoid, policy: sc.Policy, starts: Floats) -> Floats:
    """One seed for every policy, so that all meet the same noise."""
    return sc.simulate(problem, policy, starts, runs=RUNS, rng=7).probability


def _against_grid(n: int, m: int, points: int, inputs: int, M: int, *theirs: float) -> list[str]:
    problem = sc.example(f"ball-{n}x{m}")
    states, starts, T = states_of(problem), states_of(problem, STARTS, 2), problem.horizon
    (grid_time, grid), (sum_time, published), (auto_time, auto) = race(
        1,
        partial(sc.grid_reference, problem, points=points, input_points=inputs),
        partial(sc.upper_bound, problem, "sum", terms=M, workers=1),
        partial(sc.upper_bound, problem, workers=1),
    )
    optimum, baseline = sc.grid_reference(problem)(states), _success(problem, grid.policy, starts)
    greedy, best = (
        (_success(problem, policy, starts) - baseline).mean()
        for policy in (sc.greedy_policy(published), sc.synthesize(problem))
    )
    return [
        f"{n}, {m}",
        f"{points}, {inputs}",
        str(M),
        f"{grid_time / T:.2g} ({theirs[0]})",
        f"{sum_time / T:.2g} ({theirs[1]})",
        f"{(published(states) - optimum).mean():.3f} ({theirs[2]})",
        f"{greedy:+.3f} ({theirs[3]:+})",
        f"{auto_time / T:.2g}",
        f"{(auto(states) - optimum).mean():.3f}",
        f"{best:+.3f}",
    ]


def _random_problem(n: int, m: int, seed: int) -> sc.ReachAvoid:
    """Stable, and controllable with probability 1."""
    rng = np.random.default_rng([n, m, seed])
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    A *= SPECTRAL_RADIUS / np.abs(np.linalg.eigvals(A)).max()
    return sc.ReachAvoid(
        system=sc.LinearSystem(A, B, sc.Gaussian(1e-3 * np.eye(n))),
        inputs=sc.Ball(np.zeros(m), 0.1),
        safe=sc.Ball(np.zeros(n), 1.0),
        target=sc.Ball(np.zeros(n), 0.1),
        horizon=5,
    )


def _hopeful_starts(problem: sc.ReachAvoid, lqg: sc.Policy) -> Floats:
    """States from which LQG has a chance, judged on noise of its own; failing that, its best."""
    drawn = states_of(problem, 20 * STARTS)
    success = sc.simulate(problem, lqg, drawn, runs=RUNS, rng=1).probability
    return drawn[np.argsort(-np.minimum(success, LEAST_LQG_SUCCESS), kind="stable")[:STARTS]]


def _against_lqg(n: int, m: int, theirs: float) -> list[str]:
    by_system = []
    for seed in range(SYSTEMS):
        problem = _random_problem(n, m, seed)
        lqg, greedy = sc.lqg_policy(problem), sc.greedy_policy(sc.upper_bound(problem, "sum"))
        starts = _hopeful_starts(problem, lqg)
        by_system.append(
            [_success(problem, p, starts) for p in (lqg, greedy, sc.synthesize(problem))]
        )
    baseline, *others = np.concatenate(by_system, axis=1)
    gains = [other - baseline for other in others]
    greedy, best = (f"{g.mean():+.3f} ± {2 * g.std(ddof=1) / len(g) ** 0.5:.3f}" for g in gains)
    return [f"{n}, {m}", f"{baseline.mean():.3f}", f"{greedy} ({theirs:+})", best]


def _times(n: int, m: int, *theirs: float) -> list[str]:
    problem = _random_problem(n, m, 0)
    setup, bound = timed(lambda: sc.upper_bound(problem, "sum"))
    states = states_of(problem, 5)

    def per_call(policy: sc.Policy) -> float:
        ((seconds, _),) = race(5, lambda: [policy(state, 0) for state in states])
        return 1e3 * seconds / len(states)

    policies = sc.lqg_policy(problem), sc.control_grid_policy(bound), sc.greedy_policy(bound)
    lqg, grid, greedy, best = map(per_call, (*policies, sc.synthesize(problem)))
    return [
        f"{n}, {m}",
        f"{lqg:.2g} ({1e3 * theirs[0]:.2g})",
        f"{grid:.3g} ({1e3 * theirs[1]:.4g})",
        f"{greedy:.2g}",
        f"{grid / greedy:.0f}",
        f"{best:.2g}",
        f"{setup / problem.horizon:.2g} ({theirs[2]})",
    ]


def _figures() -> None:
    problem = sc.example("ball-2x2")
    grid, published = sc.grid_reference(problem), sc.upper_bound(problem, "sum", terms=50)
    starts = 0.6 * np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(6) + 0.3])
    runs = sc.simulate(problem, sc.greedy_policy(published), starts, runs=10, trajectories=True)
    figure, panels = plt.subplots(1, 3, figsize=(15, 5), layout="constrained")
    sc.plot_trajectories(runs, ax=panels[0])
    bounds = {"sum, M = 50": published, "auto": sc.upper_bound(problem)}
    for panel, (label, bound) in zip(panels[1:], bounds.items(), strict=True):
        sc.plot_against_grid(bound, grid, axes=(0, 1), ax=panel).set_title(label)
    save_picture(figure, "paper")
