"""What both forms of block share: their interface, and the S-procedure's multipliers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats, Ints
from sdpcore.bounds.lmi.repair import Repaired
from sdpcore.sdp.packing import pack, positions
from sdpcore.sdp.program import Cones, Pattern, Program, assemble

# No term needs to be smaller than exp(-745), which underflows. Without this floor a block whose
# sets are empty would be unbounded.
DEEPEST_EXPONENT = 750.0


class Blocks(NamedTuple):
    """One program per term of a batch, and how to turn their stacked answers into valid terms.

    `template` names the programs' variables.
    """

    programs: list[Program]
    read: Callable[[Floats], Repaired]
    template: "LmiTemplate | None" = None


@dataclass(frozen=True, eq=False)
class LmiTemplate:
    """The part of a block that depends on sizes alone: a program over the term's own variables.

    `running_rows` (per mode) and `goal_rows` are where the packed conditions go. The first
    non-negative rows are kept for the multipliers' signs. `variables` holds the indices of the
    term's own variables by name.
    """

    program: Program
    running_rows: Ints
    goal_rows: Ints
    variables: dict[str, Ints] = field(default_factory=dict)

    def with_multipliers(
        self, running: Floats, goal: Floats | None
    ) -> tuple[Pattern, Floats, Floats]:
        """Pattern, cost and each term's coefficients, with ``-τ Q`` and ``-ρ R`` added.

        `running` and `goal` stack the inequalities per term. The multipliers come last.
        """
        own = self.program.pattern
        groups = [(rows, running) for rows in self.running_rows]
        if goal is not None:
            groups.append((self.goal_rows, goal))
        indices, lengths = [own.indices], [own.indptr[-1:]]
        values = [self.program.coefficients[None].repeat(len(running), axis=0)]
        first = 0
        for rows, inequalities in groups:
            terms, count = inequalities.shape[:2]
            columns = np.concatenate([np.ones((terms, count, 1)), -pack(inequalities)], axis=2)
            used = columns.any(axis=0)
            multiplier, entry = np.nonzero(used)
            indices.append(np.where(entry, rows[entry - 1], first + multiplier))
            lengths.append(used.sum(axis=1))
            values.append(columns[:, multiplier, entry])
            first += count
        indptr = np.concatenate([own.indptr[:-1], np.concatenate(lengths).cumsum()])
        pattern = Pattern(own.cones, np.concatenate(indices), indptr)
        cost = np.concatenate([self.program.cost, np.zeros(first)])
        return pattern, cost, np.concatenate(values, axis=1)

    def multipliers(self, answers: Floats, counts: tuple[int, int, int]) -> tuple[Floats, Floats]:
        """τ per mode, and ρ, from stacked answers."""
        modes, running, _ = counts
        start = self.program.pattern.variables
        end = start + modes * running
        return answers[:, start:end].reshape(len(answers), modes, running), answers[:, end:]

    def named_variables(self, counts: tuple[int, int, int]) -> dict[str, Ints]:
        """The indices of all variables: the term's own, then τ (modes, running) and ρ (goal,)."""
        modes, running, goal = counts
        start = self.program.pattern.variables
        tau = start + np.arange(modes * running).reshape(modes, running)
        return self.variables | {"tau": tau, "rho": start + tau.size + np.arange(goal)}


def block_rows(cones: Cones, block: int) -> Ints:
    """The row that holds each entry of a semidefinite block, as a matrix."""
    return cones.block_starts[block] + positions(cones.semidefinite[block])


def from_entries(
    cones: Cones,
    cost: Floats,
    constant: Floats,
    entries: Sequence[tuple[ArrayLike, ArrayLike, ArrayLike]],
) -> Program:
    """A program from (rows, variables, coefficients), each triple broadcast together."""
    triples = [np.broadcast_arrays(*map(np.asarray, entry)) for entry in entries]
    rows, columns, values = (np.concatenate([t[i].ravel() for t in triples]) for i in range(3))
    return assemble(cones, cost, constant, rows, columns, values)
