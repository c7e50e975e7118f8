"""Choosing a table's nodes: few, and dense only where the function bends."""

from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.slabs.certificate.polyline import Polyline
from sdpcore.bounds.slabs.certificate.shadows import DEVIATIONS
from sdpcore.bounds.slabs.certificate.smoothing import Smoothed
from sdpcore.bounds.slabs.certificate.tables import MOST_NODES

_ROUNDS = 16
_MOST_PARTS = 12
_INHERITED_NODES = 24
_AROUND_JUMPS = np.array([-DEVIATIONS, -9, -6, -4, -2.5, -1, 1, 2.5, 4, 6, 9, DEVIATIONS])
_DEEPEST_TAIL = 1e-33


@dataclass(frozen=True)
class Accuracy:
    """The error aimed at, relative to a table's peak; and how far its log may fall in a cell."""

    error: float
    fall: float


# Tuned on the bundled problems: the usual error adds under 0.008 over 40 steps in one state.
USUAL, FINE = Accuracy(error=1.2e-3, fall=5.0), Accuracy(error=1e-4, fall=1.5)


def fit_table(
    smoothed: Smoothed, span: tuple[float, float], unit: float, accuracy: Accuracy
) -> Polyline:
    """A table above the function throughout `span`, with nodes on multiples of `unit`."""
    nodes = _seeds(smoothed, span, unit)
    probed = smoothed.probe(nodes)
    values, bulges = smoothed.chords(nodes, probed)
    for _ in range(_ROUNDS):
        extra = _splits(nodes, _parts(smoothed, nodes, values, bulges, accuracy), unit)
        if not 0 < len(extra) <= MOST_NODES - len(nodes):
            break
        nodes = np.concatenate([nodes, extra])
        order = nodes.argsort()
        nodes, probed = nodes[order], np.hstack([probed, smoothed.probe(extra)])[:, order]
        values, bulges = smoothed.chords(nodes, probed)

    # Each cell takes the lower of its two bounds, and each node the higher of its two cells.
    left, right, ceilings = (
        values[:-1] + bulges,
        values[1:] + bulges,
        smoothed.ceilings(nodes, span),
    )
    sloped = (left + right < 2 * ceilings[1:-1]) & (np.maximum(left, right) <= 1)
    ahead, behind = ceilings[1:].copy(), ceilings[:-1].copy()
    ahead[:-1][sloped], behind[1:][sloped] = left[sloped], right[sloped]
    return Polyline(nodes, _tidy(np.maximum(ahead, behind), accuracy))


def active_range(smoothed: Smoothed, span: tuple[float, float]) -> tuple[float, float]:
    """The part of `span` in which the function changes."""
    nodes, reach = smoothed.payoff.nodes, (DEVIATIONS + 0.5) * smoothed.deviation
    first, last = (nodes[0] - reach, nodes[-1] + reach) if len(nodes) else (0.0, 0.0)
    return min(max(first, span[0]), span[1]), min(max(last, span[0]), span[1])


def _seeds(smoothed: Smoothed, span: tuple[float, float], unit: float) -> Floats:
    payoff, (first, last) = smoothed.payoff, active_range(smoothed, span)
    first, last = np.floor(first / unit) - 3, np.ceil(last / unit) + 3
    stride = len(payoff.nodes) // _INHERITED_NODES + 1 if smoothed.deviation else 1
    stride = max(stride, 2 * len(payoff.nodes) // MOST_NODES + 1)
    sharp = np.abs(payoff.jumps) > 1e-3 * np.abs(payoff.jumps).max(initial=0) + _DEEPEST_TAIL
    offsets = _AROUND_JUMPS * max(smoothed.deviation / unit, 1)
    around = payoff.nodes[sharp, None][: MOST_NODES // (4 * len(offsets))] / unit + offsets
    seeds = np.concatenate([[first, last], payoff.nodes[::stride] / unit, around.ravel()])
    return np.unique(np.rint(np.clip(seeds, first, last))) * unit


def _parts(
    smoothed: Smoothed, nodes: Floats, values: Floats, bulges: Floats, accuracy: Accuracy
) -> Floats:
    """Into how many parts each cell should go, by estimates of its error."""
    widths = nodes[1:] - nodes[:-1]
    high, low = np.maximum(values[1:], values[:-1]), np.minimum(values[1:], values[:-1])
    slopes = (values[1:] - values[:-1]) / widths
    bends = np.zeros(len(nodes))
    bends[1:-1] = (slopes[1:] - slopes[:-1]) / (widths[1:] + widths[:-1])
    sag = np.minimum(np.maximum(bends[1:], bends[:-1]) * widths**2 / 4, high)
    bulge = np.minimum(bulges, 1 - low)
    allowed = accuracy.error * np.sqrt(values.max() * np.maximum(high, _DEEPEST_TAIL))
    parts = np.sqrt(np.maximum(np.maximum(sag, bulge), 0) / allowed)
    if smoothed.deviation:
        fall = np.log(np.maximum(high, _DEEPEST_TAIL) / np.maximum(low, _DEEPEST_TAIL))
        parts = np.maximum(parts, fall / accuracy.fall)
    # A cell that nearly passes is left alone, which saves a round.
    return np.where(parts > 1.25, np.minimum(np.ceil(parts), _MOST_PARTS), 1)


def _splits(nodes: Floats, parts: Floats, unit: float) -> Floats:
    """The new nodes that divide the cells evenly, as far as the lattice allows."""
    widths = nodes[1:] - nodes[:-1]
    counts = np.minimum(parts, widths / unit).astype(np.intp) - 1
    owners = np.repeat(np.arange(len(widths)), counts)
    places = np.arange(1, len(owners) + 1) - (counts.cumsum() - counts)[owners]
    return nodes[owners] + np.floor(widths[owners] / unit * places / (counts[owners] + 1)) * unit


def _tidy(values: Floats, accuracy: Accuracy) -> Floats:
    """Raise the values to seven digits, and fill dips too shallow to be worth their cost."""
    values = np.array([float(f"{v:.7g}") for v in np.minimum(values * (1 + 1e-6), 1).tolist()])
    filled = np.minimum(np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1])
    return filled if (filled <= values * (1 + accuracy.error) + _DEEPEST_TAIL).all() else values
