"""The gaps of `planes` as the lattice is refined, and the picture of docs/methods/planes.md."""

import time

import matplotlib.pyplot as plt
import numpy as np

import sdpcore as sc
from bench.common import problem_named, publish, save_picture, states_of, table
from sdpcore.bounds.planes.certificate.recursion import tabulate
from sdpcore.bounds.planes.certificate.table_piece import Planes
from sdpcore.bounds.planes.layout import Grain, LayoutChooser
from sdpcore.bounds.planes.windows import choose_windows

PROBLEMS = ("ball-2x2", "double-integrator", "funnel", "obstacle", "gusts")
PROBLEMS += ("car-park", "switched-2d")
FINENESSES = (2.5, 5.0, 10.0)  # nodes per standard deviation of the noise


def main() -> None:
    header = ["Problem", *(f"{fineness:g} nodes a deviation" for fineness in FINENESSES)]
    publish("planes", table([*header, "Default", "Its time over the grid's"], map(_row, PROBLEMS)))
    draw_idea()


def _row(name: str) -> list[str]:
    """Mean and worst gaps to a fine grid."""
    problem = problem_named(name)
    states = states_of(problem)
    optimum = sc.grid_reference(problem, points=600)(states)
    values = [_at_fineness(problem, fineness).evaluate(states, 0) for fineness in FINENESSES]
    started = time.process_time()
    sc.grid_reference(problem)
    between = time.process_time()
    bound = sc.upper_bound(problem, "planes", workers=1)
    ratio = (time.process_time() - between) / (between - started)
    gaps = np.array([*values, bound(states)]) - optimum
    return [name, *(f"{gap.mean():.4f}, {gap.max():.3f}" for gap in gaps), f"{ratio:.2f}"]


def _at_fineness(problem: sc.ReachAvoid, fineness: float) -> Planes:
    chooser = LayoutChooser(problem, choose_windows(problem, None), Grain(fineness, 60.0, 4e6))
    return Planes.of(problem, *tabulate(problem, chooser))


def draw_idea() -> None:
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4.4), layout="constrained")
    line, states = sc.example("ball-1x1"), np.linspace(0.11, 0.8, 500)[:, None]
    for fineness, colour in ((1.5, "C1"), (3.0, "C0")):
        piece = _at_fineness(line, fineness)
        lattice = piece.layouts[0].lattice
        nodes = lattice.origin + np.arange(lattice.shape[0])[:, None] * lattice.axes[0]
        nodes = nodes[(states[0] < nodes[:, 0]) & (nodes[:, 0] < states[-1])]
        label = f"{fineness:g} nodes a deviation"
        left.plot(nodes, piece.evaluate(nodes, 0), ".-", color=colour, label=label)
    left.plot(states, sc.grid_reference(line)(states), "k", label="optimum")
    left.set(
        xlim=(0.3, 0.8), xlabel="x1", ylabel="probability", title="Tables lie above the optimum"
    )
    left.legend()

    sc.plot_bound(sc.upper_bound(sc.example("car-park"), "planes", workers=1), ax=middle)
    middle.set_title("The table of car-park")

    descent, start = sc.example("descent-2"), [4.7, 0.0]
    (piece,) = sc.upper_bound(descent, "planes", at=start, workers=1).pieces
    right.add_patch(plt.Rectangle((0, -2), 6, 4, fill=False, label="safe set"))
    for step in (2, 8, 16, 24, 30):
        lattice = piece.layouts[step].lattice
        size = lattice.axes @ lattice.cells
        right.add_patch(plt.Rectangle(lattice.origin, *size, color="C0", alpha=0.35))
        right.annotate(f"k = {step}", lattice.origin + size * [0, 1], va="bottom")
    right.plot(*start, "ko", label="start")
    right.set(xlim=(-0.2, 6.2), ylim=(-2.3, 2.5), xlabel="height", ylabel="speed")
    right.set_title("Windows of descent-2, from one start")
    right.legend(loc="lower right")
    save_picture(figure, "planes")
