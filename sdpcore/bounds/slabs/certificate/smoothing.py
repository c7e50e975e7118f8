"""What a table must exceed to lie above ``f(s) = E payoff(s + σZ)``, between its nodes too."""

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.bounds.slabs.certificate.payoff import Payoff
from sdpcore.bounds.slabs.certificate.polyline import Polyline
from sdpcore.bounds.slabs.certificate.shadows import DEVIATIONS

FLOOR = 1e-40
"""Every table exceeds f by this, which pays for all noise beyond `DEVIATIONS`."""
# Kernels are evaluated at no more than _CLIP deviations, which is wrong by under _CLIP_ERROR.
_CLIP, _CLIP_ERROR = 16.0, 1e-54
# Relative error allowed in a term: more than its argument, ndtr and exp can cause together.
_TERM_ERROR = 2.0**-34
_PEAK = 0.3989422804014327


class Smoothed:
    """A payoff averaged over Gaussian noise. `rounding_factor` multiplies every allowance."""

    def __init__(self, payoff: Payoff, deviation: float, rounding_factor: float) -> None:
        self.payoff, self.deviation = payoff, deviation
        self._floor = rounding_factor * FLOOR
        self._error = error = rounding_factor * (_TERM_ERROR + 16 * len(payoff.nodes) * EPS)
        self._sizes = payoff.jump_sizes + deviation * payoff.kink_sizes
        self._clip_error = rounding_factor * _CLIP_ERROR * self._sizes.sum()
        self._concave = np.maximum(-payoff.kinks, 0) + error * payoff.kink_sizes
        self._leaps = np.abs(payoff.jumps) + 2 * error * payoff.jump_sizes

    def probe(self, points: Floats) -> Floats:
        """What `chords` needs to know at N points, shape (3, N).

        The rows are upper bounds on f; the slope of f's concave part, less what the payoff's own
        nodes add to it; and a bound on the error of that slope.
        """
        from scipy.special import ndtr

        payoff, sigma = self.payoff, self.deviation
        rows = np.zeros((3, len(points)))
        rows[0] = payoff.at(points)
        if sigma:
            # Adding zero turns -0.0 into 0.0: a point on a node counts as right of it.
            z = (points[:, None] - payoff.nodes + 0.0) / sigma
            distance = np.minimum(np.abs(z), _CLIP)
            near = distance < _CLIP
            tail = np.zeros(z.shape)
            tail[near] = ndtr(-distance[near])
            density = _PEAK * np.exp(-0.5 * distance * distance)
            signed = np.copysign(tail, z)
            error = self._error * (density @ self._sizes) + self._clip_error
            ramps = (density - distance * tail) @ payoff.kinks
            rows[0] += sigma * ramps - signed @ payoff.jumps + error
            steps = density @ payoff.jumps + np.copysign(density, z) @ self._leaps
            rows[1] = -steps / (2 * sigma) - signed @ self._concave
            rows[2] = error / sigma
        return rows

    def chords(self, nodes: Floats, probed: Floats) -> tuple[Floats, Floats]:
        """Upper bounds on f at the nodes, and on its rise above their chord in each cell."""
        sigma, widths = self.deviation, nodes[1:] - nodes[:-1]
        values = probed[0] * (1 + self._error) + self._floor
        if sigma:
            losses = self._concave + self._leaps * (_PEAK / sigma)
        else:
            losses = np.where(self._leaps > 0, np.inf, self._concave)
        within = np.bincount(nodes.searchsorted(self.payoff.nodes), losses, len(nodes) + 1)[1:-1]
        lost = within * (1 + self._error) + (probed[1, 1:] - probed[1, :-1])
        bulges = widths / 4 * (lost + probed[2, 1:] + probed[2, :-1])
        if sigma:
            # f'' >= -f / σ² holds however steep the payoff is.
            q = (widths / sigma) ** 2 / 8
            generic = q / (1 - np.minimum(q, 0.5)) * np.maximum(values[1:], values[:-1])
            bulges = np.where(q <= 0.5, np.minimum(bulges, generic), bulges)
        return values, bulges * (1 + self._error)

    def ceilings(self, nodes: Floats, span: tuple[float, float]) -> Floats:
        """Constants above f on each cell, and on what is left of `span` before and after them.

        No probability needs more than 1.
        """
        lower, upper = np.concatenate([span[:1], nodes]), np.concatenate([nodes, span[1:]])
        reach = DEVIATIONS * self.deviation
        highest = self.payoff.highest(
            np.nextafter(lower - reach, -np.inf), np.nextafter(upper + reach, np.inf)
        )
        return np.minimum(highest * (1 + self._error) + 2 * self._floor, 1) * (lower <= upper)

    def is_below(self, table: Polyline, span: tuple[float, float]) -> bool:
        """Whether the table is proved to exceed f, or to be 1, throughout `span`."""
        nodes, values = table.nodes, table.values
        needed, bulges = self.chords(nodes, self.probe(nodes))
        ceilings = self.ceilings(nodes, span)
        sloped = (values[:-1] >= needed[:-1] + bulges) & (values[1:] >= needed[1:] + bulges)
        flat = np.minimum(values[:-1], values[1:]) >= ceilings[1:-1]
        return bool(
            (sloped | flat).all() and values[0] >= ceilings[0] and values[-1] >= ceilings[-1]
        )
