"""A deep point of ``[x; 1]ᵀ Q [x; 1] ≥ 0`` for several Q, and a box proved to hold the set.

Below, ``Q = [[−P, g], [gᵀ, c]]``, so that a constraint reads ``−xᵀP x + 2 gᵀx + c ≥ 0``. Far from
the origin its terms cancel, so every change of origin is made in exact arithmetic.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from sdpcore.arrays import EPS, TINY, Floats
from sdpcore.model.geometry import batch_qp, polyhedra, rational, supports
from sdpcore.model.geometry.rational import Fractions, exact, rounded

_FLAT = 1e-12  # relative curvature that may be rounding
_STARTS = 8


def enclose(matrices: Floats) -> tuple[Floats, Floats]:
    """A box that holds the set.

    Constraints that are ellipsoids in the coordinates they involve give boxes. The other convex
    ones are summed into an ellipsoid, and give tangent faces. All that meets the linear faces.
    """
    n = matrices.shape[1] - 1
    A, b, curved = _split(matrices)
    boxes = [_ellipsoid_box(exact(Q)) for Q in curved]
    others = [Q for Q, box in zip(curved, boxes, strict=True) if np.isinf(box).all()]
    convex = [Q for Q in others if _spectrum(Q)[1][0] >= -_FLAT]
    if convex:
        boxes.append(_ellipsoid_box(_balanced_sum([*map(exact, convex), *_slabs(A, b)])))
    if len(others) > len(convex):
        boxes.append(_ellipsoid_box(_balanced_sum([exact(Q) for Q in curved])))
    sides = np.min([np.full(2 * n, np.inf), *boxes], axis=0)

    faces = np.vstack([np.column_stack([A, b]), np.column_stack([_both_ways(n), sides])])
    error = np.zeros((len(faces), n))
    for Q in convex:
        if rational.is_semidefinite(-Q[:n, :n]):
            tangents = _tangents(Q)
            nearest = rounded(tangents)
            inexact = (tangents != nearest).astype(bool) * (EPS * np.abs(nearest) + TINY)
            nearest[:, n] += 2 * inexact[:, n]
            faces, error = np.vstack([faces, nearest]), np.vstack([error, inexact[:, :n]])
    kept = np.isfinite(faces).all(axis=1) & faces[:, :n].any(axis=1)
    return polyhedra.enclose(faces[kept, :n], faces[kept, n], error[kept])


def support(matrices: Floats, lower: Floats, upper: Floats, directions: Floats) -> Floats:
    """Upper bounds on d·x: the least that the box, the faces or any one ellipsoid proves."""
    A, b, curved = _split(matrices)
    sides = np.concatenate([upper, -lower])
    A = np.vstack([A, _both_ways(len(lower))[np.isfinite(sides)]])
    values = supports.of_faces(A, np.append(b, sides[np.isfinite(sides)]), lower, upper, directions)
    return np.min([values, *(_ellipsoid_support(exact(Q), directions) for Q in curved)], axis=0)


def typical_terms(matrices: Floats) -> tuple[Floats, Floats]:
    """Per constraint, near its boundary: roughly ``|gradient|·|x|``, and the size of its terms.

    Far from the origin the first is much the smaller, since the terms cancel.
    """
    n = matrices.shape[1] - 1
    centres, widths = np.zeros((2, len(matrices), n + 1))
    centres[:, n] = 1
    for Q, centre, width in zip(matrices, centres, widths, strict=True):
        if Q[:n, :n].any():
            centre[:n], bends = _stationary_point(Q), np.abs(Q[:n, :n]).max(axis=1)
            peak = abs(centre @ Q @ centre)
            width[:n] = np.sqrt(peak / np.where(bends > 0, bends, np.inf))
    sizes = np.abs(centres) + widths
    # Planes and cones have no size of their own, and borrow that of the other constraints.
    shared = np.where(sizes < polyhedra.NO_LIMIT, sizes, 0).max(axis=0).clip(0, polyhedra.WIDEST)
    shared[:n] = np.maximum(shared[:n], polyhedra.typical_sizes(*_split(matrices)[:2]))
    sizes = np.where(sizes > 0, sizes, shared if shared[:n].any() else 1)
    slopes = np.abs(batch_qp.times(matrices, centres)) + batch_qp.times(np.abs(matrices), widths)
    terms = batch_qp.times(np.abs(matrices), sizes) * sizes
    return 2 * (slopes * sizes)[:, :n].sum(axis=1), terms.sum(axis=1)


def _both_ways(n: int) -> Floats:
    return np.vstack([np.eye(n), -np.eye(n)])


def _split(matrices: Floats) -> tuple[Floats, Floats, Floats]:
    """The linear constraints as ``A x ≤ b``, and the curved ones."""
    is_curved = matrices[:, :-1, :-1].any(axis=(1, 2))
    linear = matrices[~is_curved & matrices[:, -1, :-1].any(axis=1)]
    return -2 * linear[:, -1, :-1], linear[:, -1, -1], matrices[is_curved]


def _spectrum(Q: Floats) -> tuple[Floats, Floats, Floats]:
    """The coordinates' scales, and values and W with ``Wᵀ P W = diag(values)``."""
    diagonal = np.abs(Q.diagonal()[:-1])
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = np.nan_to_num(-Q[:-1, :-1] * scale * scale[:, None]).clip(-1e100, 1e100)
    values, vectors = np.linalg.eigh(scaled)
    return scale, values, scale[:, None] * vectors


def _stationary_point(Q: Floats) -> Floats:
    """Where the constraint's gradient vanishes along every curved direction."""
    _, values, W = _spectrum(Q)
    bent = np.abs(values) > _FLAT
    point = W[:, bent] @ (Q[-1, :-1] @ W[:, bent] / values[bent])
    return np.nan_to_num(point, posinf=0, neginf=0)


def _about(Q: Fractions, origin: Floats) -> Floats:
    """The matrix of the same constraint on ``x − origin``, with each entry rounded once."""
    lifted = exact(np.append(origin, 1.0))
    moved, product = Q.copy(), Q @ lifted
    moved[-1] = moved[:, -1] = product
    moved[-1, -1] = lifted @ product
    return rounded(moved)


def _ellipsoid_box(Q: Fractions) -> Floats:
    """Upper bounds on x, then on −x."""
    return _ellipsoid_support(Q, _both_ways(len(Q) - 1))


def _ellipsoid_support(Q: Fractions, directions: Floats) -> Floats:
    """Upper bounds on d·x; infinite unless P is definite on the coordinates in use.

    With ``x = centre + W y`` and ``‖WᵀP W − I‖ ≤ ρ``, the constraint implies
    ``(1 − ρ) ‖y‖² − 2 ‖Wᵀg‖ ‖y‖ ≤ c``, which bounds ‖y‖ however inexact W and the centre are.
    """
    sides = np.full(len(directions), np.inf)
    used = Q[:-1].astype(bool).any(axis=1)
    Q = Q[np.ix_(np.append(used, True), np.append(used, True))]
    nearest = rounded(Q)
    if not used.any() or not np.isfinite(nearest).all():
        return sides
    _, values, W = _spectrum(nearest)
    if values[0] > EPS:
        centre, W, gamma = _stationary_point(nearest), W / np.sqrt(values), (2 * len(W) + 8) * EPS
        moved = _about(Q, centre)
        P, g, c = -moved[:-1, :-1], moved[-1, :-1], max(moved[-1, -1], 0) + TINY
        rounding = np.abs(W.T) @ (gamma * np.abs(P) + TINY) @ np.abs(W)
        rho = (np.abs(W.T @ P @ W - np.eye(len(W))) + rounding).sum() + gamma
        if rho < 0.5:
            slope = ((np.abs(g) + TINY) @ np.abs(W)).sum()
            radius = 2 * slope / (1 - rho) + np.sqrt(c / (1 - rho))
            rows = ~directions[:, ~used].any(axis=1)
            d = directions[rows][:, used]
            # The products with a unit vector along an axis are exact.
            is_axis = (np.count_nonzero(d, axis=1) == 1) & (np.abs(d).sum(axis=1) == 1)
            doubt = gamma * np.abs(d) * ~is_axis[:, None]
            lengths = np.hypot.reduce(np.abs(d @ W) + doubt @ np.abs(W), axis=1)
            half = radius * lengths * (1 + 4 * gamma) + doubt @ np.abs(centre)
            sides[rows] = np.nextafter(half + d @ centre, np.inf)
    return np.where(np.isnan(sides), np.inf, sides)


def _balanced_sum(matrices: list[Fractions]) -> Fractions:
    """A constraint that the given ones imply: their sum, each scaled to peak near 1."""
    total = exact(np.zeros(matrices[0].shape))
    for Q in matrices:
        nearest = np.nan_to_num(rounded(Q))
        peak = abs(_about(Q, _stationary_point(nearest))[-1, -1]) or np.abs(nearest[:-1]).max()
        total += Q * Fraction(2) ** -int(np.frexp(peak)[1])
    return total


def _slabs(A: Floats, b: Floats) -> Iterator[Fractions]:
    """The products of opposite faces, which are convex quadratic constraints."""
    units = A / np.hypot.reduce(np.abs(A), axis=1, keepdims=True)
    for i, unit in enumerate(units):
        for j in np.flatnonzero(units[:i] @ unit < _FLAT - 1)[:1]:
            product = np.outer(exact(np.append(-A[i], b[i])), exact(np.append(-A[j], b[j])))
            yield product + product.T


def _tangents(Q: Floats) -> Fractions:
    """Rows ``[a, b]`` of faces ``aᵀx ≤ b`` that a constraint with semidefinite P implies."""
    Q_exact, centre = exact(Q), _stationary_point(Q)
    moved = _about(Q_exact, centre)
    _, values, W = _spectrum(Q)
    axes = (W[:, values > _FLAT] / np.sqrt(values[values > _FLAT])).T
    radius = np.sqrt(abs(moved[-1, -1])) or 1.0
    # A paraboloid has no width of its own, so it gets tangents at many distances.
    opens = np.abs(moved[-1, :-1] @ W).max() > 1e-3 * radius or moved[-1, -1] <= 0
    distances = radius * (4.0 ** np.arange(-8, 9) if opens else np.ones(1))
    steps = [sign * distance * axes for distance in distances for sign in (1, -1)]
    points = np.nan_to_num(centre + np.vstack([np.zeros(len(centre)), *steps]))
    lifted = exact(np.column_stack([points, np.ones(len(points))]))
    products = lifted @ Q_exact
    offsets = 2 * products[:, -1] - (products * lifted).sum(axis=1)
    return np.column_stack([-2 * products[:, :-1], offsets])


def deepest_point(matrices: Floats, lower: Floats, upper: Floats) -> Floats:
    """A point at which the least constraint is locally largest, given a box around the set."""
    A, b, curved = _split(matrices)
    if not len(curved):
        return polyhedra.deepest_point(A, b)
    bounded = np.isfinite(upper - lower)
    origin = np.where(
        bounded, lower / 2 + upper / 2, _stationary_point(curved[0]).clip(lower, upper)
    )
    moved = np.nan_to_num([_about(exact(Q), origin) for Q in matrices])
    natural = _spectrum(curved[0])[0] * (
        np.sqrt(abs(_about(exact(curved[0]), origin)[-1, -1])) or 1
    )
    scale = np.append(np.where(bounded, (upper - lower) / 2, natural), 1.0)
    scaled = np.nan_to_num(moved * scale * scale[:, None])
    scaled /= np.abs(scaled).max(axis=(1, 2), keepdims=True).clip(TINY)
    return (origin + scale[:-1] * _climb(scaled)).clip(lower, upper)


def _climb(matrices: Floats) -> Floats:
    """Maximise the least constraint of a set of about unit size, from several starts if need be."""
    n = matrices.shape[1] - 1

    def margins(point: Floats) -> Floats:
        lifted = np.append(point, 1.0)
        return matrices @ lifted @ lifted

    def jacobian(unknowns: Floats) -> Floats:
        gradients = 2 * matrices[:, :n] @ np.append(unknowns[:n], 1.0)
        return np.column_stack([gradients, -np.ones(len(matrices))])

    best = np.zeros(n)
    if margins(best).min() > 0.1:
        return best
    from scipy.optimize import minimize

    for start in np.random.default_rng(0).uniform(-1, 1, (_STARTS, n)):
        found = minimize(
            lambda unknowns: (-unknowns[n], -np.eye(n + 1)[n]),
            np.append(start, margins(start).min()),
            jac=True,
            method="SLSQP",
            bounds=[(None, None)] * n + [(None, 1)],
            constraints={"type": "ineq", "fun": lambda u: margins(u[:n]) - u[n], "jac": jacobian},
            options={"ftol": 1e-15},
        ).x[:n]
        # A set with no interior, such as that of on/off inputs, has to be hit exactly.
        (restored,) = batch_qp.onto_quadrics(matrices, np.nan_to_num(found)[None])
        best = max(best, found, restored, key=lambda point: margins(point).min())
        if margins(best).min() > 0:
            break
    return best
