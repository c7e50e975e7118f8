"""Time and memory against the number of states, beside the grid's."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np

import sdpcore as sc
from bench.common import save_picture
from bench.isolated import isolated

STATES = (1, 2, 3, 4, 6, 10, 15, 20, 30, 40)
GRID_POINTS = 80


def main() -> None:
    figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for label, work, sizes in [
        (f"grid, {GRID_POINTS} points an axis", _grid, STATES[:3]),
        ("auto", partial(_bound, "auto"), STATES),
        ("slabs", partial(_bound, "slabs"), STATES),
        ("sum, one term", partial(_bound, "sum"), STATES[:-2]),
    ]:
        measured = np.array([isolated(partial(work, n))[:2] for n in sizes])
        for panel, values in zip(panels, measured.T, strict=True):
            panel.loglog(sizes, values, "o-", label=label)
    table_megabytes = 8e-6 * float(GRID_POINTS) ** np.arange(4, 7)
    panels[1].loglog([4, 5, 6], table_megabytes, "x:", color="C0", label="one grid table, computed")
    for panel, unit in zip(
        panels, ("seconds, with imports", "peak MB of the process"), strict=True
    ):
        panel.set(xlabel="states", ylabel=unit)
        panel.set_xticks(STATES, map(str, STATES))
        panel.tick_params(axis="x", which="minor", bottom=False)
        panel.grid(alpha=0.3)
    panels[1].legend()
    save_picture(figure, "scaling")


def _ball(n: int) -> sc.ReachAvoid:
    """The paper's problem with n states and one input."""
    return sc.ReachAvoid(
        system=sc.LinearSystem(np.eye(n), np.eye(n, 1), sc.Gaussian(1e-3 * np.eye(n))),
        inputs=sc.Ball([0], 0.1),
        safe=sc.Ball(np.zeros(n), 1.0),
        target=sc.Ball(np.zeros(n), 0.1),
        horizon=5,
    )


def _grid(n: int) -> None:
    sc.grid_reference(_ball(n), points=GRID_POINTS, input_points=25)


def _bound(method: str, n: int) -> None:
    sc.upper_bound(_ball(n), method, workers=1)
