"""What balls and ellipsoids share, and the cylinders that `Set.on` makes of them."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpcore.arrays import EPS, Bools, Floats, Ints
from sdpcore.model.checks.selection import chosen_coordinates
from sdpcore.model.geometry import forms, polyhedra, rational, supports
from sdpcore.model.geometry.optimisers import OnEllipsoid, OnQuadrics, Optimiser
from sdpcore.model.sets.base import Limits, Set
from sdpcore.model.sets.box import box_between, everything
from sdpcore.model.sets.constraints import Constraints, RoundLimit, on_all_coordinates

_MOST_GROWTH = 1e90  # of a set that is far smaller than the rounding of its centre


class RoundSet(Set):
    """The image of the unit ball under ``y -> center + axes y``."""

    inequality_count = 1
    center: Floats

    @abstractmethod
    def limit(self) -> RoundLimit:
        """The set's one constraint."""

    @abstractmethod
    def radii(self, points: Floats) -> Floats:
        """Each point's distance from the centre, in units that make it 1 on the boundary."""

    @property
    @abstractmethod
    def sensitivity(self) -> float:
        """By how much `radii` magnifies relative errors in the set and in a point near it."""

    @abstractmethod
    def form(self, offset: Floats, grow: float) -> Floats:
        """The set's inequality over ``[ξ;1]``, where ``x − center = offset @ [ξ;1]``."""

    @abstractmethod
    def _stretch(self, points: Floats) -> Floats:
        """Apply the axes to each row."""

    @abstractmethod
    def _half_widths(self) -> Floats | float:
        """The extent from the centre along each coordinate, rounded upward."""

    @abstractmethod
    def _scaled(self, factor: float) -> "RoundSet":
        """The set stretched about its centre."""

    def constraints(self) -> Constraints:
        return on_all_coordinates(self.dim, round=self.limit())

    def inequalities(self, origin: Floats, scale: Floats, grow: float = 1.0) -> Floats:
        offset = np.zeros((self.dim, self.dim + 1))
        offset.flat[:: self.dim + 2] = scale
        offset[:, -1] = origin - self.center
        return self.form(offset, grow)

    def admitted_radius(self, tolerance: float) -> float:
        """The largest of `radii` that `contains` admits at this tolerance."""
        return min(1 + tolerance * self.sensitivity, _MOST_GROWTH) if tolerance else 1.0

    def grown(self, tolerance: float) -> "RoundSet":
        # Two more factors cover the errors of `radii` and of the scaling. Neither exceeds 2.
        factor = self.admitted_radius(tolerance)
        return self._scaled(min(factor**3, 4 * factor))

    def shrunk(self, tolerance: float) -> "RoundSet | None":
        factor = 1 - 3 * tolerance * self.sensitivity
        return self._scaled(factor) if factor > 0 else None

    def without_limits_beyond(self, lower: Floats, upper: Floats) -> Set:
        return everything(self.dim) if self.holds_box(lower, upper) else self

    def holds_box(self, lower: Floats, upper: Floats) -> bool:
        """Whether the set surely holds this box, by the triangle inequality."""
        middle, half = (lower + upper) / 2, (upper - lower) / 2
        if (half > self._half_widths()).any():
            return False
        return bool(self.radii(middle) + self.radii(self.center + np.diag(half)).sum() < 0.5)

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        return self.radii(points) <= self.admitted_radius(tolerance)

    def _on(self, output: Floats) -> Set:
        indices = chosen_coordinates(output)
        if indices is not None and len(indices) == output.shape[1]:
            return self.shadow(np.argsort(indices))
        return Cylinder._of(section=self, output=output, dim=output.shape[1])

    def _support(self, directions: Floats) -> Floats:
        return supports.of_ellipsoid(*self.limit(), directions)

    def _optimiser_in(self, lower: Floats, upper: Floats) -> Optimiser:
        center, shape, radius = self.limit()
        return OnEllipsoid(center, radius * np.linalg.cholesky(shape).astype(float))

    def _enclose(self) -> Limits:
        half = self._half_widths()
        return np.nextafter(self.center - half, -np.inf), np.nextafter(self.center + half, np.inf)

    def _find_inner_point(self) -> Floats:
        return self.center

    def _propose(self, size: int, rng: np.random.Generator, lower: Floats, upper: Floats) -> Floats:
        if np.prod((upper - lower) / (2 * self._half_widths())) < 0.5**self.dim:
            return super()._propose(size, rng, lower, upper)
        # Dropping two coordinates of a uniform point on a sphere gives one in a ball.
        normal = rng.standard_normal((size, self.dim + 2))
        unit = normal[:, 2:] / np.linalg.norm(normal, axis=1, keepdims=True)
        return self.center + self._stretch(unit)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Cylinder(Set):
    """The points x for which ``output @ x``, with output (r, dim), lies in the round `section`."""

    inequality_count = 1
    section: RoundSet
    output: Floats

    def constraints(self) -> Constraints:
        return self.section.constraints()._replace(output=self.output)

    def inequalities(self, origin: Floats, scale: Floats, grow: float = 1.0) -> Floats:
        shift = rational.exact_affine(self.output, origin, -self.section.center)
        return self.section.form(np.column_stack([self.output * scale, shift]), grow)

    def grown(self, tolerance: float) -> Set:
        return self.section.grown(tolerance)._on(self.output)

    def shrunk(self, tolerance: float) -> Set | None:
        section = self.section.shrunk(tolerance)
        return section and section._on(self.output)

    def without_limits_beyond(self, lower: Floats, upper: Floats) -> Set:
        middle, half = self.output @ (lower + upper) / 2, np.abs(self.output) @ (upper - lower) / 2
        return (
            everything(self.dim) if self.section.holds_box(middle - half, middle + half) else self
        )

    def to_dict(self) -> dict[str, Any]:
        indices = chosen_coordinates(self.output)
        return self.section.to_dict() | {
            "on": (self.output if indices is None else indices).tolist()
        }

    def __repr__(self) -> str:
        return f"{self.section!r}.on({self.to_dict()['on']})"

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        indices, section = chosen_coordinates(self.output), self.section
        if indices is not None:
            return section._contains(points[..., indices], tolerance)
        rows = points.reshape(-1, self.dim)
        outputs = rows @ self.output.T
        # Far along the cylinder the terms of an output cancel. Where that could change the
        # answer, the output is computed exactly and rounded once.
        errors = (self.dim + 2) * EPS * (np.abs(rows) @ np.abs(self.output.T))
        half = section._half_widths() * np.ones(section.dim)
        doubt = errors @ (section.radii(section.center + np.diag(half)) / half)
        near = np.abs(section.radii(outputs) - section.admitted_radius(tolerance)) <= 2 * doubt
        for row in np.flatnonzero(near & np.isfinite(doubt)):
            outputs[row] = rational.exact_affine(self.output, rows[row], np.zeros(section.dim))
        return section._contains(outputs.reshape(*points.shape[:-1], section.dim), tolerance)

    def _enclose(self) -> Limits:
        lower, upper = self.section.bounding_box()
        return polyhedra.enclose(np.vstack([self.output, -self.output]), np.append(upper, -lower))

    def _find_inner_point(self) -> Floats:
        center, shape, _ = self.section.limit()
        whitened = np.linalg.solve(
            np.linalg.cholesky(shape), np.column_stack([self.output, center])
        )
        return np.asarray(np.linalg.lstsq(whitened[:, :-1], whitened[:, -1], rcond=None)[0], float)

    def _on(self, output: Floats) -> Set:
        return self.section.on(self.output @ output)

    def _shadow(self, indices: Ints) -> Set:
        kept = self.output[:, indices]
        rows = np.count_nonzero(kept, axis=1) == np.count_nonzero(self.output, axis=1)
        if not rows.any():
            return box_between(*(side[indices] for side in self.bounding_box()))
        return self.section.shadow(np.flatnonzero(rows)).on(kept[rows])

    def _support(self, directions: Floats) -> Floats:
        """With ``d = outputᵀ z`` exactly, the bound is that of the section along z."""
        values, indices = super()._support(directions), chosen_coordinates(self.output)
        if indices is not None:
            others = np.delete(directions, indices, axis=1).any(axis=1)
            return np.where(others, np.inf, self.section.support(directions[:, indices]))
        sizes = np.abs(self.section.bounding_box()).max(axis=0)
        for row, direction in enumerate(directions):
            if (exact := rational.solve(self.output.T, direction)) is not None:
                z = rational.rounded(exact)
                value = self.section.support(z) + 4 * EPS * (np.abs(z) @ sizes)
                values[row] = np.fmin(values[row], value)
        return values

    def _project(self, points: Floats) -> Floats:
        """Only the part of a point that the outputs see has to move."""
        if (indices := chosen_coordinates(self.output)) is not None:
            points[:, indices] = self.section.project(points[:, indices])
            return points
        if np.linalg.matrix_rank(self.output) < self.section.dim:
            return super()._project(points)
        inverse, outputs = np.linalg.pinv(self.output), points @ self.output.T
        metric = inverse.T @ inverse
        optimiser = (self.section.shrunk(1e-12) or self.section).optimiser()
        nearest = optimiser.minimiser(metric)((optimiser.center - outputs) @ metric)
        return points + (nearest - outputs) @ inverse.T

    def _optimiser_in(self, lower: Floats, upper: Floats) -> Optimiser:
        quadrics = forms.normalised(self.inequalities((lower + upper) / 2, (upper - lower) / 2))
        members = np.vstack([self.inner_point(), self.sample(16, 0, (lower, upper))])
        return OnQuadrics(quadrics, (lower, upper), members, self.contains)
