"""Builders that the model's tests share."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from sdpcore.errors import ProblemError
from sdpcore.examples import example_text
from sdpcore.model import Ball, Gaussian, LinearSystem, ReachAvoid

FIXTURES = Path(__file__).parents[1] / "fixtures"
DIAMOND = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def planar(**changes):
    parts = {
        "system": LinearSystem(np.eye(2), np.eye(2), Gaussian(1e-3 * np.eye(2))),
        "inputs": Ball([0, 0], 0.1),
        "safe": Ball([0, 0], 1),
        "target": Ball([0, 0], 0.1),
        "horizon": 2,
    }
    return ReachAvoid(**parts | changes)


def example_data(name):
    return json.loads(example_text(name))


def ellipse(P, center, level=1.0):
    """The quadratic constraint (x − center)ᵀ P (x − center) ≤ level."""
    P, center = np.array(P, float), np.array(center, float)
    return np.block([[-P, (P @ center)[:, None]], [P @ center, level - center @ P @ center]])


def face(normal, offset):
    """The quadratic constraint normalᵀ x ≤ offset."""
    Q = np.zeros((len(normal) + 1,) * 2)
    Q[-1, :-1] = Q[:-1, -1] = -np.array(normal) / 2
    Q[-1, -1] = offset
    return Q


def refusal(function, *arguments, **keywords):
    """The message with which a call is refused, which must be one plain line."""
    with pytest.raises(ProblemError) as caught:
        function(*arguments, **keywords)
    assert str(caught.value).isprintable()
    return str(caught.value)
