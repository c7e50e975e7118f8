"""The logarithm of a bound's expected value one step ahead, as a function of the input."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.bounds.lmi.certificate.conditions import expect
from sdpcore.bounds.lmi.certificate.terms import Terms
from sdpcore.control.admissible import Region, project, region_of
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.steps import build_steps

NUMBERS_PER_CHUNK = 2**17
_STARTS = 32

# Farther out than this, squares of gradients would overflow.
_FARTHEST = 1e50


@dataclass(frozen=True, eq=False)
class Lookahead:
    """The least, over groups, of the logarithm of the sum of a group's terms ``exp(-½ zᵀGz)``.

    Here ``z = [x − origin; v; 1]``, and the input is ``u = region.center + half * v``. A `sum`
    piece is one group and so is each chain, with a term for each mode of the noise. The least of
    the expectations stands in for the expectation of the least, which has no closed form.

    Attributes
    ----------
    forms : ndarray, shape (terms, n + m + 1, n + m + 1)
        G for each term.
    firsts : ndarray, shape (groups,)
        The index of each group's first term.
    starts : ndarray, shape (count, m)
        Admissible inputs, from the best of which a search sets out.
    """

    region: Region
    origin: Floats
    half: Floats
    forms: Floats
    firsts: Ints
    starts: Floats

    @property
    def curvatures(self) -> Floats:
        """Minus the Hessian of each term's exponent with respect to v."""
        inputs = slice(len(self.origin), -1)
        return self.forms[:, inputs, inputs]

    def coordinates(self, inputs: Floats) -> Floats:
        return (inputs - self.region.center) / self.half

    def exponents(self, states: Floats) -> tuple[Floats, Floats]:
        """Return each term's exponent, (K, N), and its gradient, (K, N, m), at v = 0.

        Each state's exponents are shifted alike, so that far away the input still shows in them.
        """
        n = len(self.origin)
        points = np.zeros((len(states), self.forms.shape[1]))
        points[:, :n], points[:, -1] = np.clip(states - self.origin, -_FARTHEST, _FARTHEST), 1
        products = points @ self.forms
        levels = -0.5 * np.einsum("kni,ni->kn", products, points)
        levels -= np.maximum.reduceat(levels, self.firsts).min(axis=0)
        return levels, -products[..., n:-1]

    def group_logs(self, exponents: Floats) -> Floats:
        """Return the logarithm of each group's sum, given exponents whose first axis is by term."""
        if len(self.firsts) == len(exponents):
            return exponents
        if len(self.firsts) == 1:
            return log_sum(exponents)[None]
        peaks = np.maximum.reduceat(exponents, self.firsts)
        return peaks + np.log(np.add.reduceat(np.exp(exponents - self.spread(peaks)), self.firsts))

    def spread(self, by_group: Floats) -> Floats:
        """Give each term its group's entry."""
        return np.repeat(by_group, np.diff(self.firsts, append=len(self.forms)), axis=0)

    def best_of(self, inputs: Floats, levels: Floats, slopes: Floats) -> Floats:
        """Return the best of the same candidate inputs for each state, given its `exponents`."""
        terms, count = levels.shape
        best, choices = np.full(count, -np.inf), np.zeros(count, dtype=np.intp)
        size = max(NUMBERS_PER_CHUNK // (terms * (count + len(self.half))), 1)
        for first in range(0, len(inputs), size):
            v = self.coordinates(inputs[first : first + size])
            squares = np.einsum("kci,ci->kc", v @ self.curvatures, v)
            exponents = slopes @ v.T + levels[..., None] - squares[:, None] / 2
            values = self.group_logs(exponents).min(axis=0)
            choices = np.where(values.max(axis=1) > best, first + values.argmax(axis=1), choices)
            best = np.maximum(best, values.max(axis=1))
        return inputs[choices]


def log_sum(exponents: Floats) -> Floats:
    """Return the logarithm of the sum of exponentials along the first axis."""
    peak = exponents.max(axis=0)
    return peak + np.log(np.exp(exponents - peak).sum(axis=0))


def lookaheads(problem: ReachAvoid, pieces: Sequence[Terms]) -> list[Lookahead]:
    """Return steps 0 to T − 1."""
    by_piece = [build_steps(problem, piece.scaling) for piece in pieces]
    origin, steps = pieces[0].scaling.origin, []
    for k in range(problem.horizon):
        region = region_of(problem.inputs_at(k))
        half = np.linalg.norm(region.axes, axis=1)
        half[half == 0] = 1
        groups: list[Floats] = []
        for piece, own_steps in zip(pieces, by_piece, strict=True):
            dynamics = own_steps[k].dynamics
            assert dynamics is not None
            # A constant term gives no direction, and as a chain it would flatten all the others.
            terms = piece.matrices[k + 1]
            terms = terms[terms[:, :-1].any(axis=(1, 2))]
            if not len(terms):
                continue
            forms = expect(dynamics, terms).matrices
            forms[..., -1, -1] -= 2 * np.log(dynamics.weights)
            change = _into_scaling(piece, origin, region.center, half)
            forms = change.T @ forms @ change
            groups += [np.concatenate(list(forms))] if piece.method == "sum" else list(forms)
        order = problem.n_states + problem.n_inputs + 1
        groups = groups or [np.zeros((1, order, order))]
        firsts = np.cumsum([0, *map(len, groups[:-1])])
        starts = _starts(region, half)
        steps.append(Lookahead(region, origin, half, np.concatenate(groups), firsts, starts))
    return steps


def _starts(region: Region, half: Floats) -> Floats:
    """All inputs of a finite set; of another, its centre and some that are spread over it."""
    if region.set.finite_points is not None:
        return region.set.finite_points
    spread = np.random.default_rng(0).uniform(-1, 1, (_STARTS, len(half)))
    spread[0] = 0
    return project(region.set, region.center + 1.2 * half * spread)


def _into_scaling(piece: Terms, origin: Floats, center: Floats, half: Floats) -> Floats:
    """Return the matrix that takes z to the piece's own coordinates."""
    scaling = piece.scaling
    scales = np.concatenate([scaling.scale, scaling.input_scale, [1]])
    change = np.diag(np.concatenate([np.ones(len(origin)), half, [1]]))
    change[:-1, -1] = np.concatenate([origin - scaling.origin, center - scaling.input_origin])
    return change / np.where(scales > 0, scales, np.inf)[:, None]
