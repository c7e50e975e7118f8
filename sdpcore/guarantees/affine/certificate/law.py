"""An affine law: the part of a certificate that is the same from every start."""

from dataclasses import dataclass

from sdpcore.arrays import Floats, Ints

Sides = tuple[Ints | Floats, ...]
"""For each obstacle, the side on which steps 1 to H pass it.

That is (H,) indices of one of its faces or quadratic inequalities, or for a round obstacle
(H, r) directions that point from it towards the runs.
"""


@dataclass(frozen=True, eq=False)
class Law:
    """The feedback ``u = gains[k] @ x + offsets[k]``, which is to be in the goal at step H.

    The offsets depend on the start, and are kept apart.

    Attributes
    ----------
    gains : ndarray, shape (H, m, n)
    sides : tuple of ndarray
    sizes : ndarray, shape (n + m,)
        Bounds on the absolute values of states and inputs, which set the allowance for rounding.
        Any are sound: nothing is proved from a start whose runs would exceed them.
    """

    gains: Floats
    sides: Sides
    sizes: Floats

    @property
    def arrival(self) -> int:
        return len(self.gains)
