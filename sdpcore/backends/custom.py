"""A user's class as a back end: found by name, and held to the protocol."""

import inspect
from collections.abc import Mapping
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends.base import Backend, Solution, Status, failure, finite
from sdpcore.backends.options import refusal
from sdpcore.errors import BackendError, ProblemError, SdpcoreError
from sdpcore.sdp.program import Program


def import_class(reference: str) -> Any:
    """What ``"module:Class"`` names."""
    module, _, name = reference.partition(":")
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise ProblemError(f"backend: cannot import {reference!r}: {error}") from None


def custom_name(solver: type) -> str:
    name = vars(solver).get("name")  # A subclass does not go by its parent's name.
    return name if isinstance(name, str) and name else solver.__name__


class CustomBackend(Backend):
    """Turns what the class raises, and any answer of the wrong form, into a failed solve."""

    def __init__(self, solver: type, options: Mapping[str, Any]) -> None:
        name = self.name = custom_name(solver)
        parameters = list(inspect.signature(solver).parameters.values())
        if options and not parameters:
            raise ProblemError(f"solver_options: {name} has no option {next(iter(options))!r}")
        try:
            takes_mapping = parameters and _is_for_a_mapping(parameters[0])
            self._solver = solver(dict(options)) if takes_mapping else solver(**options)
        except SdpcoreError:
            raise
        except Exception as error:
            if options and isinstance(error, TypeError | ValueError | KeyError):
                raise refusal(name, error) from error
            raise BackendError(f"{name} cannot start: {failure(error, 0).message}") from error
        self.exponential_cones = bool(getattr(self._solver, "exponential_cones", False))

    def solve(self, program: Program) -> Solution:
        started = perf_counter()
        try:
            if program.cones.exponential and not self.exponential_cones:
                raise ValueError(f"{self.name} has no exponential cone")
            # Later programs share these arrays, and the check reads them.
            pattern = program.pattern
            for array in (program.cost, program.constant, program.coefficients):
                array.flags.writeable = False
            pattern.indices.flags.writeable = pattern.indptr.flags.writeable = False
            answer = self._solver.solve(program)
            seconds = perf_counter() - started
            if not isinstance(answer, Solution):
                raise TypeError(f"solve must return a Solution, got {type(answer).__name__}")
            status = Status(answer.status)
            has_point = status not in (Status.INFEASIBLE, Status.UNBOUNDED)
            # The total is by our own clock, so that a comparison does not rest on a claim.
            build_time = min(seconds, max(0.0, float(answer.build_time)))
            return Solution(
                status,
                _vector(answer.x if has_point else None, "x", len(program.cost)),
                int(answer.iterations),
                build_time,
                seconds - build_time,
                str(answer.message),
                z=_vector(answer.z, "z", len(program.constant)),
                ray=_vector(answer.ray, "ray", len(program.cost)),
            )
        except BaseException as error:
            return failure(error, started)


def _is_for_a_mapping(parameter: inspect.Parameter) -> bool:
    """Whether this first parameter is like ``options``, and not like ``eps=1e-6`` or ``**kw``."""
    if parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD):
        return False
    return not isinstance(parameter.default, int | float | str)


def _vector(values: Any, field: str, length: int) -> Floats | None:
    if values is not None and np.size(values) != length:
        raise ValueError(f"{field} must have {length} entries, got {np.size(values)}")
    return finite(values)
