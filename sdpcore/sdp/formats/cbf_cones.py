"""CBF's cones of scalars, as ours."""

from math import isqrt

import numpy as np

from sdpcore.arrays import Ints
from sdpcore.sdp.formats.stacking import FileCone
from sdpcore.sdp.packing import position

CONE_NAMES = ("F", "L+", "L-", "L=", "Q", "QR", "EXP", "EXP*", "SVECPSD")

# 2 p q >= |v|² with p, q >= 0 is (p + q) / √2 >= |((p - q) / √2, v)|.
_ROTATION = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
# t >= -r exp(s / r - 1) on (t, s, r) is y exp(x / y) <= z on (x, y, z) = (r - s, -r, t).
_FROM_DUAL_EXPONENTIAL = np.array([[0.0, -1, 1], [0, 0, -1], [1, 0, 0]])


def is_size_of(name: str, size: int) -> bool:
    if name == "SVECPSD":
        return isqrt(8 * size + 1) ** 2 == 8 * size + 1
    return size == 3 if name.startswith("EXP") else size >= 2 or name != "QR"


def file_cone(name: str, rows: Ints) -> FileCone:
    """Our cone for one of the file's, other than the free one."""
    size = len(rows)
    if name == "SVECPSD":  # The lower triangle by columns, with √2 on the entries off the diagonal.
        order = isqrt(2 * size)
        i, j = np.triu_indices(order)
        ours = position(i, j).argsort()
        return FileCone("semidefinite", order, rows[ours], np.where(i == j, 1, 0.5**0.5)[ours])
    return {
        "L+": FileCone("nonnegative", size, rows),
        "L-": FileCone("nonnegative", size, rows, -1.0),
        "L=": FileCone("zero", size, rows),
        "Q": FileCone("second_order", size, rows),
        "QR": FileCone("second_order", size, rows, mix=_ROTATION),
        "EXP": FileCone("exponential", size, rows[::-1]),
        "EXP*": FileCone("exponential", size, rows, mix=_FROM_DUAL_EXPONENTIAL),
    }[name]
