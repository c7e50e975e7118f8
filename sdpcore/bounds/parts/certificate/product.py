"""The product of bounds on independent parts."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sdpcore.arrays import EPS, TINY, Floats
from sdpcore.bounds.parts.certificate.splitting import States, are_independent, relaxed_part
from sdpcore.bounds.piece import Piece, PieceReader, least_value
from sdpcore.errors import CertificateError, ProblemError
from sdpcore.io.fields import read_fields, read_items
from sdpcore.model.checks.validation import as_count, within
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import ROUNDING


class Factor(NamedTuple):
    """A bound on one problem, which is that of each of the parts in `groups`."""

    groups: tuple[States, ...]
    problem: ReachAvoid
    pieces: tuple[Piece, ...]

    def evaluate(self, states: Floats, step: int) -> Floats:
        """N values for one part's (N, d) states; 1 where it may already be in its goal."""
        goal, values = self.problem.goal_at(step), np.ones(len(states))
        undecided = self.problem.is_safe(states, step)
        if goal is not None:
            undecided = undecided & ~goal.contains(states, ROUNDING)
        values[undecided] = least_value(self.pieces, states[undecided], step)
        return values


@dataclass(frozen=True, eq=False)
class Product:
    """No controller of the whole does better than the best controllers of its parts together."""

    format_version: ClassVar[int] = 2
    method: str
    factors: tuple[Factor, ...]

    def __len__(self) -> int:
        return sum(len(factor.groups) for factor in self.factors)

    def evaluate(self, states: Floats, step: int) -> Floats:
        values = np.ones(len(states))
        with np.errstate(under="ignore"):
            for factor in self.factors:
                for group in factor.groups:
                    values *= factor.evaluate(states[:, group], step)
        return values * (1 + 2 * len(self) * EPS) + len(self) * TINY

    def verify(self, problem: ReachAvoid) -> None:
        if not are_independent(problem, [g for factor in self.factors for g in factor.groups]):
            raise CertificateError(f"{self.method}: the parts are not independent")
        for factor in self.factors:
            where = f"{self.method}, the part with states {list(factor.groups[0])}"
            if any(relaxed_part(problem, group) != factor.problem for group in factor.groups):
                raise CertificateError(f"{where}: its bound is for another problem")
            try:
                for piece in factor.pieces:
                    piece.verify(factor.problem)
            except CertificateError as error:
                raise CertificateError(f"{where}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        parts = [
            {"states": list(map(list, f.groups)), "pieces": [p.to_dict() for p in f.pieces]}
            for f in self.factors
        ]
        return {"method": self.method, "parts": parts}


def read_product(data: Any, problem: ReachAvoid, read_piece: PieceReader) -> Product:
    """Read what `Product.to_dict` wrote. Only its form is checked: `verify` gives the proof."""
    method, parts = read_fields(data, "the piece", ("method", "parts"))
    n, factors, seen = problem.n_states, [], list[int]()
    for place, entry in enumerate(read_items(parts, "parts", 1, n)):
        lists, pieces = read_fields(entry, f"parts[{place}]", ("states", "pieces"))
        with within(f"parts[{place}]"):
            groups = tuple(
                tuple(as_count(i, "states", 0, n - 1) for i in read_items(one, "states", 1, n - 1))
                for one in read_items(lists, "states", 1, n)
            )
            seen += [i for group in groups for i in group]
            if len(set(seen)) < len(seen) or len(set(map(len, groups))) > 1:
                raise ProblemError("states: parts share no state, and identical ones are one size")
            own = relaxed_part(problem, groups[0])
            found = tuple(read_piece(each, own) for each in read_items(pieces, "pieces"))
        factors.append(Factor(groups, own, found))
    return Product(method, tuple(factors))
