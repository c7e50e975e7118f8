"""Pictures for the pages on choosing a method, terms, parts and guarantees from tables."""

import matplotlib.pyplot as plt
import numpy as np

import sdpcore as sc
from bench.common import save_picture


def main() -> None:
    for draw in (_obstacle, _terms, _parts, _tables):
        draw()


def _terms() -> None:
    problem, states = sc.example("ball-1x1"), np.linspace(-0.999, 0.999, 600)[:, None]
    figure, panel = plt.subplots(figsize=(7, 3), layout="constrained")
    panel.fill_between(
        states[:, 0], sc.grid_reference(problem)(states), color="0.85", label="optimum"
    )
    for label, method, terms in [("sum, one term", "sum", 1), ("least of 8 chains", "chains", 8)]:
        panel.plot(states, sc.upper_bound(problem, method, terms=terms)(states), label=label)
    panel.set(xlabel="start", ylabel="probability of success")
    panel.legend(loc="lower center")
    save_picture(figure, "terms")


def _parts() -> None:
    problem, start = sc.example("landing-6"), np.array([1.691, 0.282, -1.4, -0.282, 1.127, 0.0])
    (factor,) = sc.upper_bound(problem, "planes").pieces[0].factors
    x, v = np.meshgrid(np.linspace(-2.99, 2.99, 240), np.linspace(-1.49, 1.49, 160))
    values = factor.evaluate(np.column_stack([x.ravel(), v.ravel()]), 0).reshape(x.shape)
    figure, panels = plt.subplots(1, 3, figsize=(10, 3), layout="constrained", sharey=True)
    own = factor.evaluate(start.reshape(3, 2), 0)
    for axis, panel in enumerate(panels):
        image = panel.pcolormesh(x, v, values, vmin=0, vmax=1, cmap="Blues")
        panel.plot(*start[2 * axis :][:2], "o", color="C1")
        panel.set(title=f"axis {axis + 1}: at most {own[axis]:.3f}", xlabel="position")
    panels[0].set(ylabel="speed")
    figure.colorbar(image, label="bound on one part")
    figure.suptitle(f"landing-6 from the marked start: at most their product, {own.prod():.3f}")
    save_picture(figure, "parts")


def _tables() -> None:
    problem = sc.example("car-park")
    proof = sc.guarantee(problem, method="tables")
    x, y = np.meshgrid(*[np.linspace(-9.99, 9.99, 200)] * 2)
    states = np.column_stack([x.ravel(), y.ravel()])
    figure, panel = plt.subplots(figsize=(6, 4.8), layout="constrained")
    image = panel.pcolormesh(x, y, proof(states).reshape(x.shape), vmin=0, vmax=1, cmap="Greens")
    few = states.reshape(200, 200, 2)[5::10, 5::10].reshape(-1, 2)
    few = few[problem.is_safe(few, 0) & ~problem.in_goal(few, 0)]
    panel.quiver(*few.T, *proof.policy_from([3, 3])(few, 0).T, width=0.003)
    for label, place, colour in [("obstacle", (7, 2), "black"), ("target", (7, -2), "white")]:
        panel.text(*place, label, color=colour, ha="center", va="center")
    panel.set(xlabel="x1", ylabel="x2", aspect="equal")
    figure.colorbar(image, label="guarantee")
    save_picture(figure, "guarantee-tables")


def _obstacle() -> None:
    problem, start = sc.example("obstacle"), [-0.33, 0.25]
    runs = sc.simulate(problem, sc.synthesize(problem, at=start), start, trajectories=True)
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
    sc.plot_bound(sc.upper_bound(problem), ax=left)
    sc.plot_trajectories(runs, ax=right)
    for panel in (left, right):
        panel.locator_params(nbins=5)
    save_picture(figure, "obstacle")
