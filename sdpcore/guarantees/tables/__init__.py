"""`tables`: guarantees for parts of one or two states. See docs/methods/guarantee-tables.md."""

from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.policy import Policy
from sdpcore.guarantees.protocol import GuaranteeContext, GuaranteePiece
from sdpcore.guarantees.tables.certificate.piece import TablePiece
from sdpcore.guarantees.tables.certificate.storage import read_laws
from sdpcore.guarantees.tables.policy import TablePolicy
from sdpcore.guarantees.tables.search import TILES, find_tables
from sdpcore.guarantees.tables.windows import Corners
from sdpcore.io.fields import read_fields
from sdpcore.model.allowance import narrowed
from sdpcore.model.problem import ReachAvoid
from sdpcore.parallel.pool import Pool

# Tables are not built where another kind has proved a risk this small at every start.
_SMALL_ENOUGH = 1e-6


class TablesKind:
    """Dynamic programming on a lattice, with one input a tile and every risk rounded upward."""

    name = "tables"

    def build(self, context: GuaranteeContext) -> list[GuaranteePiece]:
        starts: Corners | None = None
        if context.at is not None:
            if context.known(context.at).max(initial=0) <= _SMALL_ENOUGH:
                return []
            starts = context.at.min(axis=0), context.at.max(axis=0)
        elif context.over is not None:
            starts = context.over.bounding_box()
        found = find_tables(context.problem, starts, context.pool)
        if isinstance(found, str):
            context.notes.append(f"{self.name}: {found}")
            return []
        if context.at is not None and (found.risks(context.at) == 1).all():
            context.notes.append(f"{self.name}: the best table that was found proves nothing here")
            return []
        return [found]

    def load(self, data: Any, problem: ReachAvoid) -> GuaranteePiece:
        _, parts, laws = read_fields(data, "the piece", ("kind", "parts", "laws"))
        return TablePiece(problem, read_laws(parts, laws, problem))

    def policy(self, piece: Any, problem: ReachAvoid, start: Floats) -> Policy:
        return TablePolicy(problem, piece.laws)


def table_policy(problem: ReachAvoid, states: Floats | None, pool: Pool) -> Policy | None:
    """A policy for (N, n) starts, or for all, if the problem has tables. They are coarse."""
    starts = None if states is None else (np.min(states, axis=0), np.max(states, axis=0))
    found = find_tables(narrowed(problem), starts, pool, TILES // 4)
    return None if isinstance(found, str) else TablePolicy(problem, found.laws)
