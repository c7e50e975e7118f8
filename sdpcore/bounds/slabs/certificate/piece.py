"""The slabs of a bound."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from sdpcore.arrays import EPS, TINY, Floats
from sdpcore.bounds.slabs.certificate.check import check_slabs
from sdpcore.bounds.slabs.certificate.polyline import Polyline
from sdpcore.bounds.slabs.certificate.shadows import SlabMove, SlabSets
from sdpcore.bounds.slabs.certificate.storage import read_slabs, write_slabs
from sdpcore.bounds.slabs.certificate.tables import Tables, running_value
from sdpcore.errors import CertificateError
from sdpcore.model.problem import ReachAvoid


@dataclass(frozen=True, eq=False)
class Slabs:
    """Scalar problems whose optima each bound the real one.

    Slabs are in order of falling end step, so those still going at a step are its first rows.
    `sets` run from step 0 to the latest end; `moves` and `tables` stop one step sooner.
    """

    method: ClassVar[str] = "slabs"
    format_version: ClassVar[int] = 1
    horizon: int
    origin: Floats
    sets: list[SlabSets]
    moves: list[SlabMove]
    tables: list[list[Tables]]
    _running: dict[int, list[Polyline]] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.tables[0]) if self.tables else 0

    def __repr__(self) -> str:
        return f"<Slabs: {len(self)}>"

    def running(self, step: int) -> list[Polyline]:
        """The bound as a function of s, for each slab that ends after `step`."""
        if step >= len(self.moves):
            return []
        if step not in self._running:
            rows = enumerate(self.tables[step])
            self._running[step] = [running_value(self.moves[step], *row) for row in rows]
        return self._running[step]

    def evaluate(self, states: Floats, step: int) -> Floats:
        """The least of 1 and the slabs, at safe states short of the goal."""
        return self.evaluate_each(states, step).min(axis=0, initial=1.0)

    def evaluate_each(self, states: Floats, step: int) -> Floats:
        """One row of values for each slab that ends after `step`."""
        lines = self.running(step)
        if not lines:
            return np.empty((0, len(states)))
        step_sets, offsets = self.sets[step], (states - self.origin).T
        directions, sizes = step_sets.direction[: len(lines)], np.abs(offsets)
        values = directions @ offsets
        rounding = (len(offsets) + 4) * EPS
        uncertainty = (step_sets.radius[: len(lines)] + rounding * np.abs(directions)) * (
            1 + rounding
        )
        worst = uncertainty @ sizes.max(axis=1, initial=0) + TINY
        for row, (line, tables) in enumerate(zip(lines, self.tables[step], strict=True)):
            s = values[row]
            found = line.at(s)
            if worst[row] > tables.unit:
                errors = 2 * (uncertainty[row] @ sizes + TINY)
                far = errors > tables.unit
                found[far] = line.highest(s[far] - errors[far], s[far] + errors[far])
            values[row] = found
        return values

    def verify(self, problem: ReachAvoid) -> None:
        """Raise CertificateError unless every slab is proved to bound the problem."""
        if self.origin.shape != (problem.n_states,) or self.horizon != problem.horizon:
            raise CertificateError("slabs: made for another number of states or another horizon")
        with np.errstate(all="ignore"):
            check_slabs(problem, self.origin, self.sets, self.moves, self.tables)

    def to_dict(self) -> dict[str, Any]:
        steps = write_slabs(self.sets, self.moves, self.tables)
        return {"method": self.method, "origin": self.origin.tolist(), "steps": steps}

    @classmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> "Slabs":
        """Read what `to_dict` wrote. Only its form is checked: `verify` gives the proof."""
        return cls(problem.horizon, *read_slabs(data, problem))
