"""L-BFGS for a function that is infinite in places, which SciPy's line search cannot bear."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from sdpcore.arrays import Floats

_MEMORY = 30
_LONGEST_MOVE = 1.5  # of any one variable
_MOST_TRIALS = 12


def descend(
    function: Callable[[Floats], tuple[float, Floats]], point: Floats, mobility: Floats
) -> Iterator[tuple[Floats, float]]:
    """After each evaluation, the best point so far and its value. Ends when no step helps.

    `mobility` is a guess at the diagonal of the inverse Hessian, up to a factor.
    """
    value, gradient = function(point)
    yield point, value
    pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=_MEMORY)
    while np.isfinite(value) and gradient.any():
        direction = _direction(gradient, pairs, mobility)
        slope = direction @ gradient
        length = min(1.0, _LONGEST_MOVE / np.abs(direction).max())
        for _ in range(_MOST_TRIALS):
            trial = point + length * direction
            found, new_gradient = function(trial)
            if found < value + 1e-4 * length * slope:
                break
            yield point, value
            # To the lowest point of the parabola through both values, within reason.
            length *= np.clip(-slope * length / (2 * (found - value - slope * length)), 0.15, 0.5)
        else:
            if not pairs:
                return
            pairs.clear()
            continue
        move, change = trial - point, new_gradient - gradient
        # Where the function bends the wrong way, pretend that it bends a little the right way.
        lacking = -0.05 * (move @ gradient) - move @ change
        if lacking > 0:
            change = change + lacking / (move @ move) * move
        pairs.append((move, change, 1 / float(move @ change)))
        point, value, gradient = trial, found, new_gradient
        yield point, value


def _direction(
    gradient: Floats, pairs: deque[tuple[Floats, Floats, float]], mobility: Floats
) -> Floats:
    if not pairs:
        return -mobility * gradient / np.abs(mobility * gradient).max() / 2
    direction, factors = -gradient, []
    for move, change, inverse in reversed(pairs):
        factors.append(inverse * (move @ direction))
        direction -= factors[-1] * change
    _, change, inverse = pairs[-1]
    direction *= mobility / (inverse * (change @ (mobility * change)))
    for (move, change, inverse), factor in zip(pairs, reversed(factors), strict=True):
        direction += (factor - inverse * (change @ direction)) * move
    return direction
