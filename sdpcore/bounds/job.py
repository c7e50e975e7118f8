"""What the methods share in one call: the problem's stages, the solvers, and the pool."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends import Choice
from sdpcore.bounds.cells import Cells
from sdpcore.bounds.frame import Frame
from sdpcore.bounds.projection import kept_states
from sdpcore.bounds.recursion import Batch, Descent
from sdpcore.bounds.report import BlockReport
from sdpcore.bounds.stages import Stage, build_stages
from sdpcore.bounds.terms import Terms
from sdpcore.model.problem import ReachAvoid
from sdpcore.pool import Pool

# A batch that takes this long a step hides the cost of its algebra, yet balances over workers.
_BATCH_SECONDS_PER_STEP = 0.01
_LARGEST_BATCH = 32


@dataclass(eq=False)
class Job:
    """One call of `upper_bound`. `blocks` and `notes` gather its report."""

    problem: ReachAvoid
    frame: Frame
    at: Floats | None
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

    def term_seconds(self, method: str) -> float:
        """A rough time for one term over the horizon. From sizes alone, so results repeat."""
        n = self.problem.n_states
        kept = kept_states(n) if method == "chains" else n
        modes, running, goal = self.stages[0].multiplier_counts
        entries, multipliers = (2 * kept + 1) * (kept + 1), modes * running + goal
        solving = 3e-4 + 1e-5 * entries + 3e-7 * entries**2 + 1e-6 * multipliers * entries
        return ((1 + modes) / 2 * solving + 1e-9 * multipliers * n**3) * (self.problem.horizon + 1)

    def split(self, method: str, count: int) -> Iterator[slice]:
        """Cut terms into batches, in a way that does not depend on the workers."""
        block_seconds = self.term_seconds(method) / (self.problem.horizon + 1)
        size = int(min(max(_BATCH_SECONDS_PER_STEP / block_seconds, 1), _LARGEST_BATCH))
        parts = -(-count // size)
        return (slice(count * i // parts, count * (i + 1) // parts) for i in range(parts))

    def run(self, batches: Sequence[Batch]) -> list[Descent]:
        method = batches[0].method
        seconds = self.term_seconds(method) * sum(len(batch.terms) for batch in batches)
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
