"""The picture of docs/methods/slabs.md, and what bending gains at contested starts."""

import matplotlib.pyplot as plt
import numpy as np

import sdpcore as sc
from bench.common import problem_named, publish, save_picture, table, timed

_STARTS: list[tuple[str, list[float]]] = [
    ("descent-2", [5.2, 0]),
    ("cart-any-speed", [0.35, 0]),
    ("dubins-tube", [-2.6, 2.6]),
    ("rendezvous", [-1.221, -1.221, 0, 0]),
    ("cwh-lqr-4d", [0, -1, 0, 0]),
]


def main() -> None:
    draw()
    header = ["Problem", "Start", "Slab tables", "With half-spaces", "Seconds"]
    publish("bending", table(header, map(_row, _STARTS)))


def _row(case: tuple[str, list[float]]) -> list[str]:
    name, start = case
    problem = problem_named(name)
    seconds, bound = timed(lambda: sc.upper_bound(problem, "slabs", at=start, workers=1))
    tables = bound.pieces[0].evaluate(np.array([start], float), 0).item()
    return [name, str(start), f"{tables:.3g}", f"{bound(start):.3g}", f"{seconds:.1f}"]


def draw() -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    _one_slab(left)
    _bending(right)
    save_picture(figure, "slabs")


def _one_slab(panel: plt.Axes) -> None:
    problem, start = sc.example("ball-2x2"), [0.4, 0.4]
    bound = sc.upper_bound(problem, "slabs", terms=1, at=start)
    x, y = np.meshgrid(*[np.linspace(-1, 1, 300)] * 2)
    states = np.column_stack([x.ravel(), y.ravel()])
    values = np.where(problem.is_safe(states, 0), bound(states), np.nan).reshape(x.shape)
    panel.pcolormesh(x, y, values, vmin=0, vmax=1.6, cmap="Blues")
    optimum = sc.grid_reference(problem)(states).reshape(x.shape)
    panel.contour(x, y, optimum, [0.5], colors="k", linestyles="--", linewidths=1)
    for radius, colour in ((1, "0.4"), (0.1, "C2")):
        panel.add_patch(plt.Circle((0, 0), radius, fill=False, color=colour))
    panel.plot(*start, "o", color="C1")
    panel.set(title="ball-2x2: one slab, aimed at the dot", xlabel="x1", ylabel="x2", aspect=1)


def _bending(panel: plt.Axes) -> None:
    problem = sc.example("descent-2")
    bound = sc.upper_bound(problem, "slabs")
    x, v = np.meshgrid(np.linspace(0, 6, 240), np.linspace(-2, 2, 160))
    states = np.column_stack([x.ravel(), v.ravel()])
    panel.pcolormesh(x, v, bound(states).reshape(x.shape), vmin=0, vmax=1.6, cmap="Blues")
    optimum = sc.grid_reference(problem)(states).reshape(x.shape)
    panel.contour(x, v, optimum, [0.5], colors="k", linestyles="--", linewidths=1)
    straight = bound.pieces[0].evaluate(states, 0).reshape(x.shape)
    panel.contour(x, v, straight, [0.5], colors="C3", linewidths=1)
    panel.add_patch(plt.Rectangle((0, -0.4), 0.15, 0.5, fill=False, color="C2"))
    panel.set(title="descent-2: with half-spaces that bend", xlabel="height", ylabel="its rate")
