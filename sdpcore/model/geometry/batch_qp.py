"""Many small problems `minimise ½ vᵀHv + gᵀv` at once, over a ball, faces or quadrics.

H is positive semidefinite and the feasible set is of order one. Each row of the gradients is one
problem. A general solver would take longer to set one of them up than these take to solve it.
"""

import math

import numpy as np

from sdpcore.arrays import Floats

_RIDGE = 1e-11
_SECULAR_STEPS = 60
_SECULAR_TOLERANCE = 1e-10
_BARRIER_STEPS = 36
_RESTORING_STEPS = 60  # at a double root each step only halves the distance


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each vector by its own matrix, or all by one."""
    return (matrices @ vectors[..., None])[..., 0]


def solve(matrices: Floats, vectors: Floats) -> Floats:
    """Solve one linear system for each vector."""
    return np.asarray(np.linalg.solve(matrices, vectors[..., None])[..., 0], dtype=float)


def conditioned(hessians: Floats, gradients: Floats) -> tuple[Floats, Floats]:
    """Scale each problem to order one, and add a ridge that makes its minimiser unique."""
    size = np.einsum("...ii->...", np.abs(hessians)) + np.abs(gradients).max(axis=1)
    size = np.where(size > 0, size, 1.0)[:, None]
    return hessians / size[..., None] + _RIDGE * np.eye(gradients.shape[1]), gradients / size


def on_ball(curvatures: Floats, gradients: Floats) -> Floats:
    """Minimise over the unit ball, for a diagonal H whose entries are `curvatures`.

    The minimiser is −g / (curvatures + λ). Newton's method on 1/‖v(λ)‖ = 1 rises to the root
    from any λ below it, such as the largest |gᵢ| − curvatureᵢ.
    """
    if gradients.shape[0] == 1:
        return np.array([_one_on_ball(curvatures.ravel().tolist(), gradients[0].tolist())])
    shift = np.maximum((np.abs(gradients) - curvatures).max(axis=1), 1e-200)
    for _ in range(_SECULAR_STEPS):
        shifted = curvatures + shift[:, None]
        points = -gradients / shifted
        squares = np.einsum("ij,ij->i", points, points)
        lengths = np.sqrt(np.maximum(squares, 1.0))
        if lengths.max() <= 1 + _SECULAR_TOLERANCE:
            break
        slopes = np.einsum("ij,ij->i", points, points / shifted)
        shift += (lengths - 1) * squares / np.where(lengths > 1, slopes, 1.0)
    return points / lengths[:, None]


def _one_on_ball(curvatures: list[float], gradient: list[float]) -> list[float]:
    """Do as `on_ball` in plain floats: in a control loop NumPy's overhead would be most of it."""
    pairs = list(zip(curvatures, gradient, strict=True))
    shift = max(max([abs(g) - c for c, g in pairs]), 1e-200)
    while True:
        square = slope = 0.0
        for c, g in pairs:
            part = (g / (c + shift)) ** 2
            square += part
            slope += part / (c + shift)
        length = math.sqrt(square) if square > 1 else 1.0
        if length <= 1 + _SECULAR_TOLERANCE:
            return [-g / (c + shift) / length for c, g in pairs]
        shift += (length - 1) * square / slope


def on_cube(hessians: Floats, gradients: Floats) -> Floats:
    """Minimise `conditioned` problems over [−1, 1]ᵐ: `on_faces` where faces just fix entries."""
    points = np.clip(-gradients / np.einsum("nii->ni", hessians), -1, 1)
    m = points.shape[1]
    if m == 1:
        return points
    held = np.abs(points) == 1
    rows, identity = np.arange(len(points)), np.eye(m)
    for _ in range(20 + 10 * m):
        H, v, free = hessians[rows], points[rows], ~held[rows]
        slope = times(H, v) + gradients[rows]
        step = solve(np.where(free[:, None] & free[..., None], H, identity), -slope * free)
        # The inverse of the share of the step that takes each entry to its limit.
        reach = np.abs(step) / np.maximum(1 - np.sign(step) * v, 1e-100)
        shortening = np.maximum(reach.max(axis=1, keepdims=True), 1)
        points[rows] = v = v + step / shortening
        blocked = shortening[:, 0] > 1
        inward = (slope + times(H, step)) * v * ~free
        going = blocked | (inward.max(axis=1) > 1e-13)
        if not going.any():
            break
        rows, switched = rows[going], np.where(blocked, reach.argmax(axis=1), inward.argmax(axis=1))
        held[rows, switched[going]] = blocked[going]
    return points


def on_faces(hessians: Floats, gradients: Floats, A: Floats, b: Floats, starts: Floats) -> Floats:
    """Minimise over `A v ≤ b` by the primal active-set method, whose iterates are all feasible.

    The problems are `conditioned`, and A has at least m rows, of length one. Flat sets need no
    special care, since a step never leaves an active face.
    """
    points, active = starts.copy(), np.zeros((len(starts), len(b)), dtype=bool)
    m = points.shape[1]
    rows, identity = np.arange(len(points)), np.eye(m)
    for _ in range(20 + 10 * m + 2 * len(b)):
        H, v, each = hessians[rows], points[rows], np.arange(len(rows))
        faces = np.argsort(~active[rows], axis=1, kind="stable")[:, :m]
        held = active[rows[:, None], faces]
        basis, triangle = np.linalg.qr((A[faces] * held[..., None]).swapaxes(1, 2))
        free = basis * ~held[:, None]
        slope = times(H, v) + gradients[rows]
        reduced = free.swapaxes(1, 2) @ H @ free + held[:, None] * identity
        step = -times(free, solve(reduced, times(free.swapaxes(1, 2), slope)))

        rates = step @ A.T
        closing = rates > 1e-11 * np.abs(step).max(axis=1, keepdims=True) + 1e-15
        room = np.where(closing, np.maximum(b - v @ A.T, 0) / np.where(closing, rates, 1), np.inf)
        nearest = room.argmin(axis=1)
        length = np.minimum(room[each, nearest], 1)
        points[rows] = v + length[:, None] * step
        blocked = length < 1
        active[rows[blocked], nearest[blocked]] = True

        pull = times(basis.swapaxes(1, 2), slope + times(H, step))
        multipliers = solve(triangle + ~held[:, None] * identity, -pull * held)
        weakest = multipliers.argmin(axis=1)
        released = ~blocked & (multipliers[each, weakest] < -1e-13)
        active[rows[released], faces[each, weakest][released]] = False
        rows = rows[blocked | released]
        if not len(rows):
            break
    return points


def quadric_values(quadrics: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Return `[v;1]ᵀ Q [v;1]`, (N, L), and its gradient, (N, L, m), for each point and quadric."""
    halves = np.tensordot(points, quadrics[:, :, :-1], axes=(1, 2)) + quadrics[:, :, -1]
    return times(halves[..., :-1], points) + halves[..., -1], 2 * halves[..., :-1]


def onto_quadrics(quadrics: Floats, starts: Floats) -> Floats:
    """Move each start to a nearby point that meets all quadrics, if Gauss–Newton finds one."""
    points, rows = starts.copy(), np.arange(len(starts))
    for _ in range(_RESTORING_STEPS):
        values, normals = quadric_values(quadrics, points[rows])
        normals = normals * (values < 0)[..., None]
        system = normals.swapaxes(1, 2) @ normals
        ridge = 1e-12 * np.einsum("nii->n", system) + 1e-100
        system += ridge[:, None, None] * np.eye(points.shape[1])
        step = solve(system, -times(normals.swapaxes(1, 2), values))
        lengths = np.abs(step).max(axis=1)
        points[rows] += step / np.maximum(lengths, 1)[:, None]
        rows = rows[lengths > 1e-15]
        if not len(rows):
            break
    return points


def on_quadrics(hessians: Floats, gradients: Floats, quadrics: Floats, starts: Floats) -> Floats:
    """Descend from strictly feasible starts by a primal-dual barrier method.

    The problems are `conditioned`. The result is the minimiser if the quadrics are concave, and
    otherwise a local one.
    """
    squares = quadrics[:, :-1, :-1]
    bends, axes = np.linalg.eigh(-2 * squares)
    convex_parts = (axes * np.maximum(bends, 0)[:, None]) @ axes.swapaxes(1, 2)
    points = starts.copy()
    values, normals = quadric_values(quadrics, points)
    # A weaker first barrier lets the iterates jam against a curved boundary.
    barrier = np.full((len(points), 1), 0.1)
    multipliers = np.minimum(barrier / values, 1.0)
    for _ in range(_BARRIER_STEPS):
        stiffness = multipliers / values
        system = hessians + np.tensordot(multipliers, convex_parts, axes=1)
        system += normals.swapaxes(1, 2) @ (normals * stiffness[..., None])
        system += 1e-14 * np.einsum("nii->n", system)[:, None, None] * np.eye(points.shape[1])
        push = times(normals.swapaxes(1, 2), barrier / values)
        step = solve(system, push - times(hessians, points) - gradients)

        # Along the step each value is a parabola in t; `reach` is 1/t where it loses 70%.
        rates = times(normals, step)
        curves = times(np.tensordot(step, squares, axes=(1, 2)), step)
        discriminants = rates**2 - 2.8 * curves * values
        reach = (np.sqrt(np.abs(discriminants)) - rates) / (1.4 * values) * (discriminants >= 0)
        length = 1 / np.maximum(reach.max(axis=1, keepdims=True), 1)
        moved = points + length * step
        inside = (quadric_values(quadrics, moved)[0] > 0).all(axis=1, keepdims=True)
        points = np.where(inside, moved, points)
        multipliers = np.maximum(barrier / values - stiffness * rates, multipliers / 10)
        values, normals = quadric_values(quadrics, points)
        barrier = np.maximum(barrier * np.where(length > 0.5, 0.25, 1.0), 1e-11)
    return points
