"""The input set of a system that has no input."""

import numpy as np

from sdpcore.model.sets import Box

# Its one point is the empty vector. Users cannot build such a box: for them it is a mistake.
NO_INPUT = Box.__new__(Box)
NO_INPUT._store(lower=np.empty(0), upper=np.empty(0), dim=0)
