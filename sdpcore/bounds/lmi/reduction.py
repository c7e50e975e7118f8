"""Keep an aimed block small in many dimensions: let its term depend on a few coordinates.

Each inequality is replaced by its shadow on those coordinates, which is at least as large
everywhere, and the expectation's form by one at least as small. Multipliers that work for the
shadows therefore work for the full conditions, which are what the check then sees.
"""

from dataclasses import replace

import numpy as np

from sdpcore.arrays import Bools, Floats
from sdpcore.bounds.lmi.certificate.conditions import Conditions, Expectation

_MOST_FULL_STATES = 16
_KEPT_STATES = 8
_NEGLIGIBLE = 1e-9
_SLOPE_PRIORITY = 1000.0


def kept_states(states: int) -> int:
    """How many coordinates an aimed term depends on."""
    return states if states <= _MOST_FULL_STATES else _KEPT_STATES


def convexified(conditions: Conditions, n: int) -> tuple[Conditions, Floats]:
    """Give back the curvature that earlier repairs took, for the next repair to take again.

    A form that falls off along a dropped coordinate has no least value there. Also returns what
    taking it again adds to each term's loss, where it has been counted once already.
    """
    if conditions.expectation is None:
        return conditions, np.zeros(1)
    G = np.nan_to_num(conditions.expectation.matrices)
    lacking = np.maximum(-np.linalg.eigvalsh(G[..., :n, :n])[..., :1], 0)
    G[..., range(n), range(n)] += 1.1 * lacking
    counted = lacking.max(axis=(1, 2)) * (G.shape[-1] - n) / 2
    return replace(conditions, expectation=conditions.expectation._replace(matrices=G)), counted


def relevant_first(conditions: Conditions, n: int) -> Floats:
    """Per term, a rotation to the directions of the expectation and of the nearest faces."""
    from scipy.linalg import qr

    candidates = []
    for inequalities in (conditions.running, conditions.goal):
        if inequalities is not None:
            normals = inequalities[..., :n, -1]
            lengths = np.linalg.norm(normals, axis=2) + _NEGLIGIBLE
            distances = np.abs(inequalities[..., -1, -1]) / (2 * lengths)
            candidates.append(normals / (lengths * (1 + distances**2))[..., None])
    if conditions.expectation is not None:
        curvature = np.nan_to_num(conditions.expectation.matrices[..., :n, :n].sum(axis=1))
        values, vectors = np.linalg.eigh(curvature)
        candidates.append(10 * vectors.swapaxes(1, 2) * np.sqrt(np.maximum(values, 0))[..., None])
        # A slope with little curvature, left among the dropped coordinates, has a very deep shadow.
        slopes = np.nan_to_num(conditions.expectation.matrices[..., :n, -1])
        lengths = np.linalg.norm(slopes, axis=2, keepdims=True) + _NEGLIGIBLE
        candidates.append(_SLOPE_PRIORITY * slopes / lengths)
    # Pivoting takes whole candidates, so those it takes lie exactly in the kept coordinates.
    return np.array([qr(each.T, pivoting=True)[0] for each in np.concatenate(candidates, axis=1)])


def project(conditions: Conditions, n: int) -> tuple[Conditions, Bools, Bools]:
    """The conditions over the first coordinates, and which inequalities have a shadow there."""
    running, has_running = _shadows(conditions.running, n)
    goal, has_goal = None, has_running[:, :0]
    if conditions.goal is not None:
        goal, has_goal = _shadows(conditions.goal, n)
    expectation = conditions.expectation
    if expectation is not None:
        least = -_maximise(-np.nan_to_num(expectation.matrices), n)[0]
        expectation = Expectation(least, expectation.magnitudes)
    return Conditions(expectation, running, goal, conditions.goal_level), has_running, has_goal


def _shadows(inequalities: Floats, n: int) -> tuple[Floats, Bools]:
    """An inequality without a shadow becomes 1 >= 0."""
    shadows, bounded = _maximise(inequalities, n)
    shadows[~bounded] = 0
    shadows[~bounded, -1, -1] = 1
    return shadows, bounded


def _maximise(forms: Floats, n: int) -> tuple[Floats, Bools]:
    """Maximise quadratic forms over the dropped coordinates, and say where that is finite."""
    dropped = slice(_KEPT_STATES, n)
    kept = np.r_[:_KEPT_STATES, n : forms.shape[-1]]
    tolerance = _NEGLIGIBLE * np.abs(forms[..., :n, :]).max(axis=(-2, -1))[..., None]
    values, vectors = np.linalg.eigh(-forms[..., dropped, dropped])
    cross = vectors.swapaxes(-2, -1) @ forms[..., dropped, kept]
    curved = values > tolerance
    flat = (values >= -tolerance) & (np.abs(cross).max(axis=-1) <= tolerance)
    gain = cross.swapaxes(-2, -1) @ (cross / np.where(curved, values, np.inf)[..., None])
    return forms[..., kept[:, None], kept] + gain, np.asarray((curved | flat).all(axis=-1))
