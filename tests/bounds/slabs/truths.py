"""Small problems for the slabs' tests, and a scalar recursion written apart from theirs."""

import json

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import fftconvolve
from scipy.stats import norm

import sdpcore as sc
from sdpcore.bounds.slabs.certificate.piece import Slabs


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
    Slabs.from_dict(saved(bound.pieces[0]), problem).verify(problem)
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
