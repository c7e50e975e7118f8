"""Small problems for the slabs' tests, and a scalar recursion written apart from theirs."""

import copy
import json
from functools import reduce

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import fftconvolve
from scipy.stats import norm

import sdpcore as sc
from sdpcore.backends import resolve
from sdpcore.bounds.methods import read_piece
from sdpcore.bounds.slabs.half_spaces.build import find_rows
from sdpcore.bounds.slabs.half_spaces.certificate.piece import HalfSpaces
from sdpcore.bounds.slabs.half_spaces.search.certifying import certify
from sdpcore.bounds.slabs.search.multipliers import MultiplierFinder
from sdpcore.bounds.slabs.search.projecting import Projector
from sdpcore.model.allowance import widened
from sdpcore.scaled.scaling import fit_scaling


def walk(n=1, variance=1e-3, A=1.0, **fields):
    """The paper's problem in n states, with any field replaced."""
    origin, identity = np.zeros(n), np.eye(n)
    defaults = {
        "system": sc.LinearSystem(A * identity, identity, sc.Gaussian(variance * identity)),
        "inputs": sc.Ball(origin, 0.1),
        "safe": sc.Ball(origin, 1.0),
        "target": None if fields.get("objective") == "stay" else sc.Ball(origin, 0.1),
        "horizon": 5,
    }
    return sc.ReachAvoid(**(defaults | fields))


def saved(slabs):
    return json.loads(json.dumps(slabs.to_dict(), allow_nan=False))


def checked(problem, **options):
    """A bound of slabs, whose saved form has been read back and verified."""
    bound = sc.upper_bound(problem, "slabs", **options)
    for piece in bound.pieces:
        read_piece(saved(piece), widened(problem)).verify(widened(problem))
    return bound


def scalar_optimum(problem, width=2e-4):
    """Cell centres on [-2, 2], and values by step, for one state, A = 1 and B = 1 or 0."""
    x = (np.arange(-round(2 / width), round(2 / width)) + 0.5) * width
    edges = (np.arange(-4000, 4002) - 0.5) * width
    values = [problem.in_goal(x[:, None], problem.horizon).astype(float)]
    for step in reversed(range(problem.horizon)):
        steered, adrift = np.zeros(len(x)), np.zeros(len(x))
        for mode in problem.modes_at(step):
            kernel = np.diff(norm.cdf(edges, -mode.noise.mean[0], mode.noise.cov[0, 0] ** 0.5))
            part = steered if mode.B[0, 0] else adrift
            part += mode.weight * fftconvolve(values[0], kernel, "same")
        reach = round(problem.inputs_at(step).radius / width)
        best = maximum_filter1d(steered, 2 * reach + 1) + adrift
        won, safe = problem.in_goal(x[:, None], step), problem.is_safe(x[:, None], step)
        values.insert(0, np.where(won, 1, best * safe))
    return x, values


def half_spaces(problem, states):
    """Half-spaces aimed at these states, all kept, saved, read back and verified; or None."""
    problem, states = widened(problem), np.array(states, float, ndmin=2)
    scaling, rng = fit_scaling(problem, states), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        rows = find_rows(problem, scaling, states, np.ones(len(states)), True, rng)
        if not rows:
            return None
        built = certify(Projector(problem, scaling, MultiplierFinder(resolve())), rows)
    piece = HalfSpaces.from_dict(saved(built), problem)
    piece.verify(problem)
    return piece


def value_at(problem, state):
    piece = half_spaces(problem, state)
    return 1.0 if piece is None else piece.evaluate(np.array([state], float), 0).item()


def cart(**fields):
    """A cart that must stop at a mark, with any field replaced."""
    system = sc.LinearSystem([[1, 0.25], [0, 1]], [0.03125, 0.25], sc.Gaussian(1e-3 * np.eye(2)))
    defaults = {
        "system": system,
        "inputs": sc.Box([-1], [1]),
        "safe": sc.Box([-1, None], [1, None]),
        "target": sc.Box([-0.1, -0.1], [0.1, 0.1]),
        "horizon": 4,
    }
    return sc.ReachAvoid(**(defaults | fields))


def edited(data, path, change):
    """A copy in which the item at a dotted path is changed."""
    data = copy.deepcopy(data)
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    parent = reduce(lambda part, key: part[key], parents, data)
    parent[last] = change(parent[last])
    return data


def times(factor):
    return lambda value: (np.array(value) * factor).tolist()
