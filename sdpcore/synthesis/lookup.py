"""A table's policy that works anywhere: where the table ends, a planner takes over."""

from typing import Any, Self

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.mpc.planner import MpcPolicy
from sdpcore.control.saving import SavablePolicy
from sdpcore.guarantees.tables.policy import TablePolicy
from sdpcore.io.fields import read_fields
from sdpcore.model.checks.validation import within
from sdpcore.model.problem import ReachAvoid


class LookupPolicy(SavablePolicy):
    """The tables' input inside their windows, and MPC outside them or after their last step."""

    kind = "lookup"

    def __init__(self, planner: MpcPolicy, tables: TablePolicy) -> None:
        super().__init__(planner.problem)
        self._planner, self._tables = planner, tables

    def _inputs(self, states: Floats, step: int) -> Floats:
        inputs, covered = self._tables(states, step), np.ones(len(states), dtype=bool)
        with np.errstate(over="ignore", invalid="ignore"):
            for share, law in self._tables._laws:
                covered &= step < len(law.steps) and law.locate(states[:, share.states], step)[2]
        if not covered.all():
            inputs[~covered] = self._planner(states[~covered], step)
        return inputs

    def to_dict(self) -> dict[str, Any]:
        return {"tables": self._tables.to_dict(), "outside": self._planner.to_dict()}

    @classmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> Self:
        tables, outside = read_fields(data, "lookup", ("tables", "outside"))
        with within("outside", ": "):
            planner = MpcPolicy.from_dict(outside, problem)
        return cls(planner, TablePolicy.from_dict(tables, problem))
