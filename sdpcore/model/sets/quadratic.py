"""Sets given by quadratic inequalities."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import EPS, UNDERFLOW, Bools, Floats, Ints
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_FACES
from sdpcore.model.checks.matrices import check_dimension, symmetrised
from sdpcore.model.checks.validation import as_array, check_size
from sdpcore.model.geometry import forms, quadrics, rational
from sdpcore.model.geometry.optimisers import OnQuadrics, Optimiser
from sdpcore.model.sets.base import Limits, Set
from sdpcore.model.sets.box import box_between, everything
from sdpcore.model.sets.constraints import Constraints, on_all_coordinates
from sdpcore.model.sets.membership import settled, slack_factor
from sdpcore.model.value import plain

_CANDIDATES = 256


@dataclass(frozen=True, eq=False, repr=False, init=False)
class QuadraticSet(Set):
    """The points with ``[x; 1]ᵀ Q [x; 1] ≥ 0`` for each Q, which need not be convex.

    Parameters
    ----------
    matrices : array_like, shape (count, n + 1, n + 1)
        Symmetric matrices; a single one may be given alone.

    Examples
    --------
    >>> import sdpcore as sc
    >>> outside_unit_interval = sc.QuadraticSet([[1, 0], [0, -1]])
    >>> outside_unit_interval.contains([[0], [2]]).tolist()
    [False, True]
    """

    file_key = "quadratics"
    matrices: Floats

    def __init__(self, matrices: ArrayLike) -> None:
        stack = as_array(matrices, "matrices", 3)
        count, rows, columns = stack.shape
        if rows != columns or rows < 2 or count == 0:
            raise ProblemError(
                "matrices: expected square matrices of size n + 1 for n coordinates, "
                f"got shape {np.shape(matrices)}"
            )
        check_dimension(rows - 1, "matrices")
        check_size(count, MAX_FACES, "matrices", "matrices")
        stack = np.array([symmetrised(Q, f"matrices[{i}]") for i, Q in enumerate(stack)])
        self._store(matrices=stack, dim=rows - 1)

    def constraints(self) -> Constraints:
        return on_all_coordinates(self.dim, quadratics=self.matrices)

    def inequalities(self, origin: Floats, scale: Floats, grow: float = 1.0) -> Floats:
        return np.array([forms.of_quadratic(matrix, origin, scale) for matrix in self.matrices])

    @property
    def inequality_count(self) -> int:
        return len(self.matrices)

    def grown(self, tolerance: float) -> "QuadraticSet":
        return self._raised(self._slacks(tolerance))

    def shrunk(self, tolerance: float) -> "QuadraticSet":
        return self._raised(-self._slacks(tolerance))

    def without_limits_beyond(self, lower: Floats, upper: Floats) -> Set:
        with np.errstate(all="ignore"):
            scaled = self.inequalities((lower + upper) / 2, (upper - lower) / 2)
            # The constant outweighs all the other terms together.
            near = ~(2 * scaled[:, -1, -1] > np.abs(scaled).sum(axis=(1, 2)))
        return self if near.all() else _of_matrices(self.matrices[near])

    def to_dict(self) -> dict[str, Any]:
        return {self.file_key: plain(self.matrices)}

    @classmethod
    def file_fields(cls, written: Any) -> None:
        return None

    def _raised(self, amounts: Floats) -> "QuadraticSet":
        """The set with each constant raised by at least this much, or lowered."""
        matrices = self.matrices.copy()
        levels = matrices[:, -1, -1] + amounts
        matrices[:, -1, -1] = np.nextafter(levels, levels + np.sign(amounts) * (1 + np.abs(levels)))
        return self._of(matrices=matrices, dim=self.dim)

    def _slacks(self, tolerance: float) -> Floats:
        """How far below zero each form may be at a point that `contains` admits.

        That is the effect of rounding the point, and then the matrix.
        """
        if "_terms" not in self.__dict__:
            with np.errstate(all="ignore"):
                terms = np.fmin(quadrics.typical_terms(self.matrices), 1e200)
            self._store(_terms=terms)
        slopes, terms = self.__dict__["_terms"]
        return slack_factor(tolerance) * slopes + 2 * EPS * terms

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        rows = points.reshape(-1, self.dim)
        lifted = np.column_stack([rows, np.ones(len(rows))])
        absolute = np.abs(lifted)
        values, sizes = np.empty((2, len(self.matrices), len(rows)))
        for i, Q in enumerate(self.matrices):
            values[i] = (lifted @ Q * lifted).sum(axis=1)
            sizes[i] = (absolute @ np.abs(Q) * absolute).sum(axis=1) + UNDERFLOW

        def exact_value(point: Floats, i: int) -> Fraction:
            x = rational.exact(np.append(point, 1.0))
            return Fraction(x @ rational.exact(self.matrices[i]) @ x)

        inside = settled(rows, values.T, sizes.T, tolerance, self._slacks, exact_value)
        return inside.reshape(points.shape[:-1])[()]

    def _enclose(self) -> Limits:
        return quadrics.enclose(self.matrices)

    def _find_inner_point(self) -> Floats:
        return quadrics.deepest_point(self.matrices, *self.bounding_box())

    def _on(self, output: Floats) -> "QuadraticSet":
        lift = np.zeros((self.dim + 1, output.shape[1] + 1))
        lift[:-1, :-1], lift[-1, -1] = output, 1
        matrices = lift.T @ self.matrices @ lift
        return QuadraticSet((matrices + matrices.swapaxes(1, 2)) / 2)

    def _shadow(self, indices: Ints) -> Set:
        """The inequalities on these coordinates alone, and the bounding box for the others."""
        used, kept = np.asarray(self.matrices[:, :-1].any(axis=2)), np.append(indices, self.dim)
        own = np.asarray(~np.delete(used, indices, axis=1).any(axis=1))
        matrices = self.matrices[own][:, kept[:, None], kept]
        if not used[~own][:, indices].any():
            return _of_matrices(matrices)
        box = box_between(*(side[indices] for side in self.bounding_box()))
        if not own.any():
            return box
        sides = box.inequalities(np.zeros(box.dim), np.ones(box.dim))
        return _of_matrices(np.concatenate([matrices, sides]))

    def _support(self, directions: Floats) -> Floats:
        return quadrics.support(self.matrices, *self.bounding_box(), directions)

    def _optimiser_in(self, lower: Floats, upper: Floats) -> Optimiser:
        scaled = forms.normalised(self.inequalities((lower + upper) / 2, (upper - lower) / 2))
        samples = self.sample(_CANDIDATES, 0, (lower, upper))
        members = np.vstack([self.inner_point(), samples[self.contains(samples, 1e-14)]])
        return OnQuadrics(scaled, (lower, upper), members, self.contains)


def _of_matrices(matrices: Floats) -> Set:
    dim = matrices.shape[1] - 1
    return QuadraticSet._of(matrices=matrices, dim=dim) if len(matrices) else everything(dim)
