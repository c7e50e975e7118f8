"""The kinds of guarantee. A new one is a folder and a line here; for given starts, in order."""

from typing import Any

from sdpcore.errors import ProblemError
from sdpcore.guarantees.affine import AffineKind
from sdpcore.guarantees.protocol import GuaranteeKind, GuaranteePiece
from sdpcore.guarantees.tables import TablesKind
from sdpcore.model.checks.validation import brief
from sdpcore.model.problem import ReachAvoid

KINDS: tuple[GuaranteeKind, ...] = (
    AffineKind(),
    TablesKind(),
)

NAMES = ("auto", *(kind.name for kind in KINDS))


def kind_named(name: Any) -> GuaranteeKind:
    for kind in KINDS:
        if name == kind.name:
            return kind
    raise ProblemError(f"kind: expected one of {', '.join(NAMES[1:])}, got {brief(name)}")


def read_piece(data: Any, problem: ReachAvoid) -> GuaranteePiece:
    """A saved piece, read by the kind that made it, for the narrowed problem."""
    return kind_named(data.get("kind") if isinstance(data, dict) else None).load(data, problem)
