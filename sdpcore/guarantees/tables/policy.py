"""The policy that looks its input up in tables."""

from typing import Any, Self

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.admissible import project
from sdpcore.control.saving import SavablePolicy
from sdpcore.errors import CertificateError, ProblemError
from sdpcore.guarantees.tables.certificate.piece import check_inputs
from sdpcore.guarantees.tables.certificate.storage import PartLaws, read_laws, write_laws
from sdpcore.io.fields import read_fields
from sdpcore.model.allowance import narrowed
from sdpcore.model.problem import ReachAvoid


class TablePolicy(SavablePolicy):
    """Each independent part takes its inputs from its own table."""

    kind = "tables"

    def __init__(self, problem: ReachAvoid, laws: PartLaws) -> None:
        super().__init__(problem)
        self._laws = laws

    def _inputs(self, states: Floats, step: int) -> Floats:
        inputs, last = np.zeros((len(states), self.problem.n_inputs)), len(self._laws[0][1].steps)
        with np.errstate(over="ignore", invalid="ignore"):
            for share, law in self._laws:
                own = law.inputs_at(states[:, share.states], min(step, last - 1))
                inputs[:, list(share.inputs)] = own
        return inputs if step < last else project(self.problem.inputs_at(step), inputs)

    def to_dict(self) -> dict[str, Any]:
        return write_laws(self._laws)

    @classmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> Self:
        parts, laws = read_fields(data, "tables", ("parts", "laws"))
        found = read_laws(parts, laws, problem)
        try:
            check_inputs(narrowed(problem), found)
        except CertificateError as error:
            raise ProblemError(str(error)) from None
        return cls(problem, found)
