"""Proved upper bounds on ``max d·x`` over a set, for directions d of shape (N, n)."""

import numpy as np

from sdpcore.arrays import EPS, TINY, Floats
from sdpcore.model.geometry import polyhedra, rational


def of_box(lower: Floats, upper: Floats, directions: Floats, doubt: Floats | float = 0.0) -> Floats:
    """The bound for a box, which holds even if each direction is off by up to `doubt`."""
    ends = [(directions + sign * doubt) * side for sign in (1, -1) for side in (lower, upper)]
    # NaN is zero times infinity: a direction that ignores an unbounded coordinate.
    terms = np.where(np.isnan(ends), 0, ends).max(axis=0)
    return _raised(terms.sum(axis=1), np.abs(terms).sum(axis=1), len(lower))


def of_ellipsoid(center: Floats, shape: Floats, radius: float, directions: Floats) -> Floats:
    """The bound for ``(x − center)ᵀ shape⁻¹ (x − center) ≤ radius²``."""
    n, sizes = len(center), np.abs(directions)
    squares = (directions @ shape * directions).sum(axis=1)
    squares = _raised(squares, (sizes @ np.abs(shape) * sizes).sum(axis=1), 2 * n)
    reach = radius * np.sqrt(squares) * directions.any(axis=1)
    return _raised(directions @ center + reach, sizes @ np.abs(center) + reach, n)


def of_faces(A: Floats, b: Floats, lower: Floats, upper: Floats, directions: Floats) -> Floats:
    """The bound for ``A x ≤ b``, given a box that holds it.

    For any y ≥ 0, ``d·x ≤ y·b + (d − Aᵀy)·x``. A linear program proposes y, and the box bounds
    the last term. If the box is too wide for that, the term has to cancel exactly.
    """
    values = of_box(lower, upper, directions)
    if not (np.count_nonzero(A, axis=1) > 1).any():
        return values
    duals = polyhedra.support_multipliers(A, b, directions)
    for row in np.flatnonzero(duals.any(axis=1)):
        used, direction = duals[row] > 0, directions[row]
        y, size = duals[row, used], duals[row] @ np.abs(b)
        doubt = (len(y) + 4) * EPS * (y @ np.abs(A[used]) + np.abs(direction))
        leak = of_box(lower, upper, (direction - y @ A[used])[None], doubt)[0]
        value = _raised(y @ b[used] + leak, size + abs(leak), len(y))
        if not leak <= 1e-9 * size:
            weights = rational.solve(A[used].T, direction)
            if weights is not None and all(weights >= 0):
                total = rational.rounded(weights @ rational.exact(b[used]))
                value = np.fmin(value, np.nextafter(total, np.inf))
        values[row] = np.fmin(values[row], value)
    return values


def _raised(totals: Floats, sizes: Floats, terms: int) -> Floats:
    """Upper bounds on sums of `terms` products, whose absolute values add up to `sizes`."""
    raised = totals + ((terms + 4) * EPS * sizes + TINY)
    return np.where(np.isnan(raised), np.inf, raised)
