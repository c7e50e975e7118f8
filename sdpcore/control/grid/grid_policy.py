"""The grid's optimal policy, and its saved form."""

import base64
import math
import zlib
from typing import Any, Self

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.grid.lattice import Lattice
from sdpcore.control.grid.programming import DEFAULT_POINTS, GridStep
from sdpcore.control.saving import SavablePolicy
from sdpcore.errors import ProblemError
from sdpcore.io.fields import read_fields, read_items, read_numbers
from sdpcore.model.allowance import is_admissible
from sdpcore.model.checks.validation import as_count, within
from sdpcore.model.problem import ReachAvoid

_MAX_SAVED_NUMBERS = 2**26  # in all the packed arrays of a file: 512 MB once read
_KEYS = ("first", "spacing", "cells", "inputs", "nearby", "values")


class GridPolicy(SavablePolicy):
    """The input of the grid's candidates that has the largest expected value."""

    kind = "grid"

    def __init__(self, problem: ReachAvoid, steps: list[GridStep]) -> None:
        super().__init__(problem)
        self._steps = steps

    def _inputs(self, states: Floats, step: int) -> Floats:
        return self._steps[step].inputs[self._steps[step].best(states)[1]]

    def to_dict(self) -> dict[str, Any]:
        return {"steps": [_step_to_dict(step) for step in self._steps]}

    @classmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> Self:
        (entries,) = read_fields(data, "grid", ("steps",))
        if problem.n_states not in DEFAULT_POINTS:
            raise ProblemError(f"grid: handles at most 3 states, and this has {problem.n_states}")
        reader, steps = _StepReader(problem), []
        for k, entry in enumerate(read_items(entries, "steps", problem.horizon, problem.horizon)):
            fields = read_fields(entry, f"steps[{k}]", _KEYS)
            with within(f"steps[{k}]"):
                steps.append(reader.read(k, *fields))
        return cls(problem, steps)


def _step_to_dict(step: GridStep) -> dict[str, Any]:
    lattice = step.lattice
    fields = (
        lattice.first.tolist(),
        lattice.spacing.tolist(),
        list(lattice.shape),
        {"count": len(step.inputs), "packed": _packed(step.inputs, "<f8")},
        {"shape": list(step.nearby.shape), "packed": _packed(step.nearby, "<u4")},
        _packed(np.array(step.smoothed), "<f4"),
    )
    return dict(zip(_KEYS, fields, strict=True))


def _packed(array: Any, kind: str) -> str:
    return base64.b64encode(zlib.compress(array.astype(kind).tobytes(), 1)).decode()


class _StepReader:
    """Reads steps, and counts their numbers before it unpacks them."""

    def __init__(self, problem: ReachAvoid) -> None:
        self._problem, self._room = problem, _MAX_SAVED_NUMBERS

    def read(
        self, k: int, first: Any, spacing: Any, cells: Any, inputs: Any, nearby: Any, values: Any
    ) -> GridStep:
        problem, n = self._problem, self._problem.n_states
        lattice = Lattice(
            read_numbers(first, "first", (n,)),
            read_numbers(spacing, "spacing", (n,), least=1e-200),
            _sizes(cells, "cells", n),
        )
        count, text = read_fields(inputs, "inputs", ("count", "packed"))
        shape = (*_sizes([count], "inputs.count", 1), problem.n_inputs)
        inputs = self._unpacked(text, "inputs", "<f8", shape)
        if problem.n_inputs and not is_admissible(problem.inputs_at(k), inputs).all():
            raise ProblemError("inputs: are not all admissible")
        sizes, text = read_fields(nearby, "nearby", ("shape", "packed"))
        nearby = self._unpacked(text, "nearby", "<u4", _sizes(sizes, "nearby.shape", 2))
        if max(len(nearby) - 1, nearby.max()) >= len(inputs):
            raise ProblemError("nearby: names an input that is not there")
        modes = problem.modes_at(k)
        values = self._unpacked(values, "values", "<f4", (len(modes), *lattice.shape))
        if not 0 <= values.min() <= values.max() <= 1:
            raise ProblemError("values: must lie from 0 to 1")
        smoothed = tuple(values.astype(float))
        return GridStep(
            modes, inputs.astype(float), nearby.astype(np.intp), lattice, smoothed, cut=False
        )

    def _unpacked(self, text: Any, field: str, kind: str, shape: tuple[int, ...]) -> Any:
        self._room -= max(math.prod(shape), shape[0])
        if self._room < 0:
            raise ProblemError(f"{field}: the policy has over {_MAX_SAVED_NUMBERS:,} numbers")
        inflater, size = zlib.decompressobj(), math.prod(shape) * np.dtype(kind).itemsize
        try:
            raw = inflater.decompress(base64.b64decode(text, validate=True), size + 1)
        except (TypeError, ValueError, zlib.error):
            raw = None
        if raw is None or len(raw) != size or not inflater.eof:
            raise ProblemError(f"{field}: expected packed numbers of shape {shape}")
        return np.frombuffer(raw, kind).reshape(shape)


def _sizes(data: Any, field: str, count: int) -> tuple[int, ...]:
    sizes = read_items(data, field, count, count)
    return tuple(as_count(size, field, 1, _MAX_SAVED_NUMBERS) for size in sizes)
