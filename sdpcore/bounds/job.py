"""What the methods share in one call: the problem's stages, the solvers, and the pool."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends import Choice
from sdpcore.bounds.cells import Cells
from sdpcore.bounds.effort import Effort
from sdpcore.bounds.frame import Frame
from sdpcore.bounds.recursion import Batch, Descent
from sdpcore.bounds.report import BlockReport
from sdpcore.bounds.stages import Stage, build_stages
from sdpcore.bounds.terms import Terms
from sdpcore.model.problem import ReachAvoid
from sdpcore.pool import Pool


@dataclass(eq=False)
class Job:
    """One call of `upper_bound`. `blocks` and `notes` gather its report."""

    problem: ReachAvoid
    frame: Frame
    at: Floats | None
    effort: Effort
    choice: Choice
    pool: Pool
    seed: int
    descend: Callable[[Batch], Descent]
    blocks: list[BlockReport] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @cached_property
    def rng(self) -> np.random.Generator:
        # Its own stream: a user's simulation with the same seed must not share our draws.
        return np.random.default_rng([self.seed, 1])

    @cached_property
    def stages(self) -> list[Stage]:
        return build_stages(self.problem, self.frame)

    def run(self, batches: Sequence[Batch]) -> list[Descent]:
        method = batches[0].method
        seconds = self.effort.term_seconds * sum(len(batch.terms) for batch in batches)
        descents = self.pool.map(self.descend, batches, seconds=seconds, label=method)
        for descent in descents:
            self.blocks += descent.blocks
        return descents

    def piece(self, method: str, descents: Sequence[Descent], cells: Cells | None = None) -> Terms:
        """Join batches that were carried through the horizon into one piece."""
        by_batch = [zip(*descent.proofs, strict=True) for descent in descents]
        matrices, running, goal = (_join(part) for part in zip(*by_batch, strict=True))
        shares = _join([descent.shares for descent in descents])
        return Terms(method, self.frame, np.array(matrices), shares, running, goal, cells)


def _join(batches: Sequence[Sequence[Floats]]) -> Sequence[Floats]:
    if len(batches) == 1:
        return batches[0]
    return [np.concatenate(step) for step in zip(*batches, strict=True)]
