"""The bounding methods. A new one is a folder and a line here; `auto` runs them in this order."""

from contextlib import suppress
from typing import Any

from sdpcore.bounds.chains import ChainsMethod
from sdpcore.bounds.context import Method
from sdpcore.bounds.parts import OnParts
from sdpcore.bounds.piece import Piece
from sdpcore.bounds.planes import PlanesMethod
from sdpcore.bounds.rbf import RbfMethod
from sdpcore.bounds.riccati import RiccatiMethod
from sdpcore.bounds.slabs import SlabsMethod
from sdpcore.errors import ProblemError
from sdpcore.model.allowance import widened
from sdpcore.model.checks.validation import brief
from sdpcore.model.problem import ReachAvoid

METHODS: tuple[Method, ...] = (
    RbfMethod(),
    SlabsMethod(),
    OnParts(PlanesMethod()),
    RiccatiMethod(),
    ChainsMethod(),
)

BY_NAME = {name: method for method in METHODS for name in method.names}
NAMES = ("auto", *BY_NAME)


def read_saved_piece(data: Any, problem: ReachAvoid) -> Piece:
    """A piece for the user's problem: it was built on the widened one, except in release 0.1.0."""
    try:
        return read_piece(data, widened(problem))
    except ProblemError as error:
        with suppress(ProblemError):
            if (piece := read_piece(data, problem)).format_version == 1:
                return piece
        raise error


def read_piece(data: Any, problem: ReachAvoid) -> Piece:
    """A saved piece, read by the method that made it."""
    name = data.get("method") if isinstance(data, dict) else None
    for method in METHODS:
        if name == method.names[0]:
            return method.load(data, problem, read_piece)
    known = ", ".join(method.names[0] for method in METHODS)
    raise ProblemError(f"method: expected one of {known}, got {brief(name)}")
