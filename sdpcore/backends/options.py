"""Checks on a user's solver options that all back ends share."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from sdpcore.errors import ProblemError
from sdpcore.sdp.program import Cones, Pattern, Program

# Minimise x with x >= 0. Solvers look at the values of their settings only when given a problem.
TRIAL = Program(
    Pattern(Cones(nonnegative=1), np.arange(1), np.arange(2)), np.ones(1), np.ones(1), np.zeros(1)
)

_KINDS: dict[type, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "a string",
}


def check_names(backend: str, options: Mapping[str, Any], known: Collection[str]) -> None:
    """Refuse an option that the solver does not have, and suggest the nearest one."""
    for key in options:
        if key not in known:
            nearest = get_close_matches(key, known, n=1)
            hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
            raise ProblemError(f"solver_options: {backend} has no option {key!r}{hint}")


def typed(backend: str, options: Mapping[str, Any], kinds: Mapping[str, type]) -> dict[str, Any]:
    """The options as plain Python values of the kinds that the solver expects."""
    check_names(backend, options, kinds)
    for key, value in options.items():
        if not _is_kind(value, kinds[key]):
            raise ProblemError(
                f"solver_options: {backend}'s {key} must be {_KINDS[kinds[key]]}, got {value!r}"
            )
    return {key: kinds[key](value) for key, value in options.items()}


def refusal(backend: str, error: BaseException) -> ProblemError:
    """The solver's own objection to its options, on one line."""
    return ProblemError(f"solver_options: {backend} refuses them: {' '.join(str(error).split())}")


def _is_kind(value: Any, kind: type) -> bool:
    if isinstance(value, bool | np.bool_):
        return kind is bool
    if kind is float:
        return isinstance(value, Real) and value == value
    return isinstance(value, Integral if kind is int else kind)
