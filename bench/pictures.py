"""The README's picture."""

import matplotlib.pyplot as plt

import sdpcore as sc
from bench.common import save_picture


def main() -> None:
    problem, start = sc.example("obstacle"), [-0.33, 0.25]
    runs = sc.simulate(problem, sc.synthesize(problem, at=start), start, trajectories=True)
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
    sc.plot_bound(sc.upper_bound(problem), ax=left)
    sc.plot_trajectories(runs, ax=right)
    for panel in (left, right):
        panel.locator_params(nbins=5)
    save_picture(figure, "obstacle")
