"""A deep point of ``A x ≤ b``, and a box proved to hold it. No row of A is zero.

Linear programs only propose multipliers. The proof is ours, and holds whatever they return.
"""

from typing import Any

import numpy as np

from sdpcore.arrays import EPS, TINY, Floats
from sdpcore.model.geometry import rational

_RESOLUTION = 1e-5  # what a linear program resolves with ease, in its own units
_FAR = 1e12  # the solver takes much larger numbers for infinity

# A distant face may stand for "no limit", and must not make the faces that bind seem large.
WIDEST = 1e6
NO_LIMIT = 1e15


def deepest_point(A: Floats, b: Floats, widths: Floats | None = None) -> Floats:
    """The centre of a largest ball inside, in units of `widths`; or the nearest miss."""
    if not len(b):
        return np.zeros(A.shape[1])
    # Faces that stand for "no limit" would drown the others in rounding, so draw them in.
    sizes = np.abs(A).max(axis=1)
    near = b < _FAR * sizes
    room = 1e3 * np.abs(b / sizes)[near].max(initial=1.0)
    if near.any() and (far := b > 1e6 * room * sizes).any():
        b, widths = np.where(far, room * sizes, b), None
    scale = _column_scale(A) if widths is None else widths
    lengths = _row_lengths(A * scale)
    normals = np.nan_to_num(A * scale / lengths[:, None])
    offsets = np.clip(b / lengths, -1e150, 1e150)
    point = np.linalg.lstsq(normals, offsets, rcond=None)[0]
    unit = np.abs(offsets - normals @ point).max()
    if unit <= 1e-13 * np.abs(point).max():  # all faces meet in a point, which gives no scale
        unit = max(1.0, 1e-9 * np.abs(point).max())
    with_radius = np.column_stack([normals, np.ones(len(b))])
    bounds = [(None, None)] * len(point) + [(None, 1)]
    # Zoom in until the radius is resolved, or is lost in the rounding of the point.
    for _ in range(8):
        slack = np.clip((offsets - normals @ point) / unit, -_FAR, _FAR)
        answer = _maximise(np.eye(len(bounds))[-1], with_radius, slack, bounds)
        if answer is None:
            break
        point = point + unit * answer.x[:-1]
        if abs(answer.x[-1]) > _RESOLUTION or unit <= 2e-9 * np.abs(point).max():
            break
        unit = max(_RESOLUTION * unit, 1e-9 * np.abs(point).max())
    lower, upper = axis_limits(A, b)
    return np.minimum(np.maximum(np.nan_to_num(point * scale), lower), upper)


def enclose(A: Floats, b: Floats, error: Floats | None = None) -> tuple[Floats, Floats]:
    """A box that holds ``A x ≤ b``, even if each entry of A is off by that of `error`."""
    error = np.zeros_like(A) if error is None else error
    certain = ~error.any(axis=1)
    lower, upper = axis_limits(A[certain], b[certain])
    if not certain.all() or (np.count_nonzero(A, axis=1) > 1).any():
        centre = deepest_point(A, b)
        rounding = (A.shape[1] + 4) * EPS * (np.abs(b) + np.abs(A) @ np.abs(centre))
        slack = b - A @ centre + (rounding + 2 * error @ np.abs(centre) + TINY)
        above, below = _reach(A, slack, error, rounding)
        lower = np.fmax(lower, np.nextafter(centre - below, -np.inf))
        upper = np.fmin(upper, np.nextafter(centre + above, np.inf))
    return lower, upper


def support_multipliers(A: Floats, b: Floats, directions: Floats) -> Floats:
    """Multipliers y ≥ 0, (N, faces), with ``Aᵀy ≈ d`` and the least ``y·b``; 0 where none."""
    slack = b - A @ deepest_point(A, b)
    return _multipliers(A, slack, EPS * np.abs(b), _column_scale(A), directions)[0]


def typical_sizes(A: Floats, b: Floats) -> Floats:
    """Roughly how large each coordinate is where faces meet. No linear program is solved."""
    kept = np.abs(b) < NO_LIMIT * np.abs(A).max(axis=1, initial=0)
    if not kept.any():
        return np.zeros(A.shape[1])
    scale = _column_scale(A[kept])
    lengths = _row_lengths(A[kept] * scale)
    inverse = np.linalg.pinv(np.nan_to_num(A[kept] * scale / lengths[:, None]), 1e-6)
    return np.fmin(np.abs(inverse) @ np.abs(b[kept] / lengths) * scale, WIDEST)


def axis_limits(A: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The box given by the faces that involve one coordinate."""
    lower, upper = np.full(A.shape[1], -np.inf), np.full(A.shape[1], np.inf)
    for row in np.flatnonzero(np.count_nonzero(A, axis=1) == 1):
        i = np.flatnonzero(A[row])[0]
        limit = b[row] / A[row, i]
        if b[row] != 0 and abs(A[row, i]) != 1:
            limit = np.nextafter(limit, np.copysign(np.inf, A[row, i]))
        if A[row, i] > 0:
            upper[i] = min(upper[i], limit)
        else:
            lower[i] = max(lower[i], limit)
    return lower, upper


def _reach(A: Floats, slack: Floats, error: Floats, noise: Floats) -> Floats:
    """Upper bounds on z_i (first row) and on −z_i (second row) over ``A z ≤ slack``.

    For y ≥ 0 and any direction d, ``dᵀz ≤ yᵀ slack + |Aᵀy − d|ᵀ |z|``. The last term is the
    leak; it is rounding if y solves the dual program.
    """
    n, scale = A.shape[1], _column_scale(A)
    directions = np.vstack([np.eye(n), -np.eye(n)])
    duals, solved = _multipliers(A, slack, noise, scale, directions)
    gamma = (len(A) + n + 8) * EPS
    values = duals @ slack + gamma * (duals @ np.abs(slack)) + TINY
    leaks = np.abs(duals @ A - directions) + duals @ (gamma * np.abs(A) + error)
    leaks = leaks * (1 + gamma) + TINY * ((duals > 0) @ (A != 0))
    values[~solved] = np.inf

    # No leak into an unbounded coordinate is small enough: it has to cancel exactly.
    unbounded = ~solved.reshape(2, n).all(axis=0)
    for side in np.flatnonzero(np.isfinite(values) & leaks[:, unbounded].any(axis=1)):
        used = duals[side] > 0
        y = None if error[used].any() else rational.solve(A[used].T, directions[side])
        if y is not None and all(y >= 0):
            values[side] = np.nextafter(rational.rounded(y @ rational.exact(slack[used])), np.inf)
            leaks[side] = 0
    return _absorb_leaks(values.reshape(2, n), leaks.reshape(2, n, n), scale, 1 + gamma)


def _absorb_leaks(values: Floats, leaks: Floats, scale: Floats, margin: float) -> Floats:
    """Turn ``±z_i ≤ value + leakᵀ|z|`` into plain bounds.

    On coordinates that leak only into each other, ``R = max |z_i| / scale_i`` obeys
    ``R ≤ β + ρ R``, so ``R ≤ 2β`` once ρ is below a half.
    """
    closed = np.isfinite(values).all(axis=0) & (leaks @ scale < 0.49 * scale).all(axis=0)
    while (leaking := closed & leaks[:, :, ~closed].any(axis=(0, 2))).any():
        closed &= ~leaking
    values = np.where(leaks[:, :, ~closed].any(axis=2), np.inf, values)
    extent = 2 * (values / scale)[:, closed].max(initial=0) * scale[closed]
    for _ in range(3):  # each pass is valid, and frees narrow coordinates from the wide ones
        reach = np.nextafter(values + margin * (leaks[:, :, closed] @ extent) + TINY, np.inf)
        extent = np.maximum(reach[:, closed].max(axis=0), 0)
    return reach


def _multipliers(
    A: Floats, slack: Floats, noise: Floats, scale: Floats, directions: Floats
) -> tuple[Floats, Any]:
    """For each direction, the multipliers of its linear program, and whether it had any."""
    lengths = _row_lengths(A * scale)
    normals, distances = A * scale / lengths[:, None], slack / lengths
    clear = distances[slack > 100 * (noise + TINY)]
    unit = np.sqrt(clear.min()) * np.sqrt(np.median(clear)) if len(clear) else 1.0
    offsets = np.clip(np.nan_to_num(distances / unit), 0, _FAR)
    duals, solved = np.zeros((len(directions), len(A))), np.zeros(len(directions), dtype=bool)
    for side, direction in enumerate(directions * scale):
        size = np.abs(direction).max() or 1.0
        answer = _maximise(direction / size, normals, offsets, (None, None))
        if answer is not None:
            y = np.maximum(-answer.ineqlin.marginals, 0)
            duals[side] = np.where(y > 1e-14 * y.max(), y, 0) / lengths * size
            solved[side] = np.isfinite(duals[side]).all()
    return duals, solved


def _maximise(direction: Floats, A: Floats, b: Floats, bounds: Any) -> Any:
    from scipy.optimize import linprog

    if not (np.isfinite(A).all() and np.isfinite(b).all()):
        return None
    answer = linprog(-direction, A_ub=A, b_ub=b, bounds=bounds, method="highs-ds")
    return answer if answer.status == 0 else None


def _row_lengths(A: Floats) -> Floats:
    return np.maximum(np.hypot.reduce(np.abs(A), axis=1), TINY)


def _column_scale(A: Floats) -> Floats:
    """Units in which the entries of A are as even as scaling rows and columns can make them."""
    sizes = np.abs(A)
    # An entry such as cos(π/2) says nothing of scale.
    telling = sizes > 1e-14 * np.minimum(sizes.max(axis=0), sizes.max(axis=1)[:, None])
    logs = np.log(np.where(telling, sizes, 1))
    columns = np.zeros(A.shape[1])
    for _ in range(20):
        rows = ((logs - columns) * telling).sum(axis=1) / telling.sum(axis=1)
        columns = ((logs - rows[:, None]) * telling).sum(axis=0) / telling.sum(axis=0).clip(1)
    return np.exp(-columns.clip(-200, 200))
