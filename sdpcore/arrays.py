"""Array types and constants that every layer uses."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)
# A result below this may have lost its digits to underflow on the way, given our limit on sizes.
UNDERFLOW = 1e-200
