"""Boxes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpcore.arrays import Bools, Floats, Ints
from sdpcore.errors import ProblemError
from sdpcore.model.checks.selection import chosen_coordinates
from sdpcore.model.checks.set_arguments import as_point, fill_none
from sdpcore.model.geometry import forms
from sdpcore.model.geometry.optimisers import OnBox, Optimiser
from sdpcore.model.sets.base import Limits, Set
from sdpcore.model.sets.constraints import Constraints, on_all_coordinates
from sdpcore.model.sets.polytope import Polytope


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Box(Set):
    """The points with ``lower ≤ x ≤ upper``.

    Parameters
    ----------
    lower, upper : array_like, shape (n,)
        An infinite entry, or None, leaves that side open. Equal entries fix a coordinate.

    Examples
    --------
    >>> import sdpcore as sc
    >>> sc.Box([-1, None], [1, None]).contains([0.5, 1e9]).item()
    True
    """

    file_key = "box"
    is_box = True
    lower: Floats
    upper: Floats

    def __init__(self, lower: Any, upper: Any) -> None:
        lower = as_point(fill_none(lower, -np.inf), "lower", infinite=True)
        upper = as_point(fill_none(upper, np.inf), "upper", infinite=True)
        if len(lower) != len(upper):
            raise ProblemError(f"upper: has length {len(upper)}, but lower has length {len(lower)}")
        empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        if empty.any():
            i = empty.argmax()
            raise ProblemError(
                f"lower[{i}]: the box is empty, with lower {lower[i]} and upper {upper[i]}"
            )
        self._store(lower=lower, upper=upper, dim=len(lower))

    def faces(self) -> tuple[Floats, Floats]:
        """``(A, b)`` such that the box is ``A x ≤ b``: its finite upper, then lower, sides."""
        identity, b = np.eye(self.dim), np.concatenate([self.upper, -self.lower])
        return np.vstack([identity, -identity])[np.isfinite(b)], b[np.isfinite(b)]

    def constraints(self) -> Constraints:
        return on_all_coordinates(self.dim, faces=self.faces())

    def inequalities(self, origin: Floats, scale: Floats, grow: float = 1.0) -> Floats:
        return forms.of_faces(*self.faces(), origin, scale)

    @property
    def inequality_count(self) -> int:
        return 2 * self.dim

    def grown(self, tolerance: float) -> "Box":
        return box_between(*self._moved_out(2 * tolerance))

    def shrunk(self, tolerance: float) -> "Box | None":
        lower, upper = self._moved_out(-2 * tolerance)
        return box_between(lower, upper) if (lower <= upper).all() else None

    def without_limits_beyond(self, lower: Floats, upper: Floats) -> "Box":
        lower = np.where(self.lower < lower, -np.inf, self.lower)
        upper = np.where(self.upper > upper, np.inf, self.upper)
        same = (lower == self.lower).all() and (upper == self.upper).all()
        return self if same else box_between(lower, upper)

    def _moved_out(self, share: float) -> Limits:
        """Each side moved by a share of its size. The opposite side counts for at most 1."""
        sizes = np.abs([self.lower, self.upper])
        sizes[np.isinf(sizes)] = 0
        below, above = share * np.maximum(sizes, np.minimum(sizes[::-1], 1))
        return self.lower - below, self.upper + above

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        # Comparisons are exact, so a negative tolerance has nothing to do.
        lower, upper = self._moved_out(tolerance) if tolerance > 0 else (self.lower, self.upper)
        return np.all((lower <= points) & (points <= upper), axis=-1)

    def _enclose(self) -> Limits:
        return self.lower, self.upper

    def _find_inner_point(self) -> Floats:
        lower = np.where(np.isfinite(self.lower), self.lower, np.minimum(self.upper - 2, -1))
        upper = np.where(np.isfinite(self.upper), self.upper, np.maximum(self.lower + 2, 1))
        return (lower + upper) / 2

    def _on(self, output: Floats) -> Set:
        indices = chosen_coordinates(output)
        if indices is None:
            return Polytope(np.vstack([output, -output]), np.append(self.upper, -self.lower))
        lower, upper = np.full((2, output.shape[1]), [[-np.inf], [np.inf]])
        lower[indices], upper[indices] = self.lower, self.upper
        return box_between(lower, upper)

    def _shadow(self, indices: Ints) -> "Box":
        return box_between(self.lower[indices], self.upper[indices])

    def _project(self, points: Floats) -> Floats:
        return np.clip(points, self.lower, self.upper)

    def _optimiser_in(self, lower: Floats, upper: Floats) -> Optimiser:
        return OnBox(lower, upper)


def box_between(lower: Floats, upper: Floats) -> Box:
    """The box with corners that are known to be in order, and that need no copy."""
    return Box._of(lower=lower, upper=upper, dim=len(lower))


def everything(dim: int) -> Box:
    """The whole space."""
    return box_between(np.full(dim, -np.inf), np.full(dim, np.inf))
