"""How large an input can be, if the state is to stay safe.

A limit such as 1e30 stands for none. Times the rounding error of a costate, it would swamp a level.
"""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.slabs.certificate.boxes import Corners, box_support
from sdpcore.bounds.slabs.certificate.enclosure import Enclosure
from sdpcore.model.system import Mode

WIDE_LIMIT = 1e3
"""Input limits within this are taken as they are."""
ESCAPE = 1e-43
"""The chance that any coordinate's noise, at any step, passes 15 deviations is below this."""
# One more than 15, for the rounding of the deviation.
_DEVIATIONS = 16.0
# Each round gains about 14 digits, and no limit has more than 99.
_ROUNDS = 10


def safe_input_sizes(
    mode: Mode, origin: Floats, now: Corners, then: Corners, sizes: Floats, rounding_factor: float
) -> Floats:
    """Bounds on ``|u|``, shape (m,), for a step from the box `now` into the box `then`.

    They hold if ``|u| ≤ sizes`` and the noise does not escape. ``B u`` is then within some reach,
    and ``u = M B u + (I − M B) u`` for any M.
    """
    n, m = mode.B.shape
    rows = Enclosure.exact(mode.A, rounding_factor).both_ways()
    shift = Enclosure.exact(origin, rounding_factor) @ mode.A.T - origin + mode.noise.mean
    variance = np.maximum(mode.noise.cov.diagonal(), (mode.noise.factor**2).sum(axis=1))
    reach = np.abs(then).max(axis=0) + np.abs(box_support(now, rows)).reshape(2, n).max(axis=0)
    reach += shift.size + _DEVIATIONS * np.sqrt(variance)
    used = (reach < 1e90) & (reach > 1e-90)
    B, reach = mode.B[used], reach[used]
    columns = np.abs(B / reach[:, None]).max(axis=0, initial=1e-90)
    if not used.any() or not np.isfinite(columns).all():
        return sizes
    M = np.linalg.pinv(B / reach[:, None] / columns) / reach / columns[:, None]
    leak = (Enclosure.exact(M, rounding_factor) @ B - np.eye(m)).size
    for _ in range(_ROUNDS):
        # Doubling covers the rounding of these sums, whose terms are not negative.
        sizes = np.fmin(sizes, 2 * rounding_factor * (np.abs(M) @ reach + leak @ sizes) + 1e-200)
    return sizes
