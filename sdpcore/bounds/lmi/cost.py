"""What a method's blocks will cost, from sizes alone, so that results never depend on a clock."""

from dataclasses import dataclass

from sdpcore.backends import SolverChain
from sdpcore.backends.sizes import MOST_ENTRY_PAIRS, MOST_VARIABLES
from sdpcore.bounds.context import CostEstimate
from sdpcore.bounds.lmi.reduction import kept_states
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.inequalities import most_inequalities

_MOST_INEQUALITY_NUMBERS = 100_000_000
_MOST_CERTIFICATE_NUMBERS = 50_000_000
# A batch that takes this long a step hides the cost of its algebra, yet balances over workers.
_BATCH_SECONDS_PER_STEP = 0.01
_LARGEST_BATCH = 32


@dataclass(frozen=True)
class TermCost:
    """Rough sizes for one term of `sum` or `chains`.

    Attributes
    ----------
    block_seconds, term_seconds : float
        Time for one block, and for a term over the whole horizon.
    most_terms : int
        How many terms fit in a certificate.
    refusal : str or None
        Why the method cannot run on Clarabel, if so.
    needs_another_solver : bool
        Whether that is only for the size of the blocks, and QICS or MOSEK could hold them.
    """

    block_seconds: float
    term_seconds: float
    most_terms: int
    refusal: str | None
    needs_another_solver: bool = False

    def estimate(self, terms: int, solver_chain: SolverChain | None = None) -> CostEstimate:
        """The cost of this many terms, with a refusal if they would not fit in memory."""
        seconds = terms * self.term_seconds
        only_clarabel = solver_chain is None or (
            solver_chain.backends[0] == "clarabel" and not solver_chain.large
        )
        if self.refusal and not self.needs_another_solver:
            return CostEstimate(seconds, f"method: {self.refusal}; use auto or slabs")
        if self.refusal and only_clarabel:
            remedy = 'use auto or slabs, or the back end qics (pip install ".[qics]")'
            return CostEstimate(seconds, f"method: {self.refusal} with clarabel; {remedy}")
        if terms > self.most_terms:
            return CostEstimate(
                seconds,
                f"terms: {terms:,} are above the limit of {self.most_terms:,} for a problem of "
                "this size and horizon",
            )
        return CostEstimate(seconds)

    def split(self, count: int) -> list[slice]:
        """Cut terms into batches, in a way that does not depend on the workers."""
        size = int(min(max(_BATCH_SECONDS_PER_STEP / self.block_seconds, 1), _LARGEST_BATCH))
        parts = -(-count // size)
        return [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]


def term_cost(problem: ReachAvoid, method: str, *, aimed: bool) -> TermCost:
    """The cost in the aimed formulation or the published one. `method` words the refusal."""
    n, m, steps = problem.n_states, problem.n_inputs, problem.horizon + 1
    fields = problem.safe, problem.target, problem.inputs
    schedules = [
        each if isinstance(each, tuple) else (each,) for each in fields if each is not None
    ]
    inequalities = len(problem.obstacles) + sum(max(map(most_inequalities, s)) for s in schedules)
    modes = max(len(problem.modes_at(k)) for k in range(problem.horizon))

    kept = kept_states(n) if aimed else n
    order = max(2 * kept, kept + m) + 1 if aimed else 2 * kept + m + 1
    entries, multipliers = order * (order + 1) // 2, modes * inequalities
    # A rough fit to Clarabel's times on the bundled problems; it only sizes batches and defaults.
    solving = 3e-4 + 1e-5 * entries + 3e-7 * entries**2 + 1e-6 * inequalities * entries
    seconds = (1 + modes) / 2 * solving + 1e-9 * inequalities * (n + m) ** 3

    refusal, needs_another_solver = None, False
    varying = isinstance(problem.system, tuple) or max(map(len, schedules)) > 1
    stored = (steps if varying else 2) * inequalities * (n + m + 1) ** 2 + inequalities**2
    if modes * entries**2 > MOST_ENTRY_PAIRS:
        refusal = (
            f"{method} would need {modes} block(s) of order {order} a step, too large to solve"
        )
        # The published block has about as many variables as Σ̂ has entries.
        variables = (n + 1) * (n + 2) // 2 + multipliers + inequalities
        dense_numbers = modes * inequalities * order**2
        needs_another_solver = (
            not aimed and variables <= MOST_VARIABLES and dense_numbers <= _MOST_INEQUALITY_NUMBERS
        )
    if stored > _MOST_INEQUALITY_NUMBERS and (refusal is None or needs_another_solver):
        needs_another_solver = False
        refusal = f"{method} would need {stored:,} numbers for the sets, too many to hold"
    most_terms = _MOST_CERTIFICATE_NUMBERS // (steps * ((n + 1) ** 2 + multipliers))
    return TermCost(seconds, seconds * steps, most_terms, refusal, needs_another_solver)
