"""How much search a problem's size allows. It depends on sizes alone, never on a clock."""

from typing import NamedTuple

from sdpcore.bounds.context import Options
from sdpcore.model.problem import ReachAvoid

# Seconds on one core, fitted to the growth table of bench/timing/riccati.py.
_CALL_SECONDS = 8e-4  # an evaluation, for its discounts
_STEP_SECONDS = 1.7e-4  # a step and mode, whatever its size
_TERM_SECONDS = (8e-6, 7e-8, 1.0e-9)  # a term, step and mode: times 1, order² and order³
_BLOCK_SECONDS = (1e-3, 2.5e-9)  # an SDP block, per mode: times 1 and its packed length cubed

_USUAL_EVALUATIONS = 50
_STOP_TRIALS = 40  # stages searched, in all, to choose the steps that are leapt over
_FEWEST_EVALUATIONS, _MOST_EVALUATIONS = 30, 150
_FEWEST_TERMS, _MOST_TERMS = 4, 40
# What a call may spend, in `auto` and by itself.
_BUDGETS = {True: 2.5, False: 8.0}
_LONGEST_IN_AUTO = 20.0
_MOST_BYTES = 2e9


class SearchBudget(NamedTuple):
    """The effort for one problem.

    Attributes
    ----------
    most_terms, evaluations : int
        Per sum: terms at a step, and evaluations in a descent.
    with_blocks : bool
        Whether the steps with several modes go to the back ends.
    sums : int
    sum_seconds : float
    refusal : str or None
    """

    most_terms: int
    evaluations: int
    with_blocks: bool
    sums: int
    sum_seconds: float
    refusal: str | None


def search_budget(problem: ReachAvoid, options: Options, wanted_sums: int) -> SearchBudget:
    budget, order = _BUDGETS[options.automatic], problem.n_states + problem.n_inputs + 1
    modes = [len(problem.modes_at(k)) for k in range(problem.horizon)]
    arrives = problem.objective == "first-hit"
    each = sum(
        seconds * order**power for seconds, power in zip(_TERM_SECONDS, (0, 2, 3), strict=True)
    )
    merging = 2 if max(modes) > 1 else 1
    fixed = _CALL_SECONDS + _STEP_SECONDS * sum(modes) * (1 + arrives) * merging

    most_terms = 1
    if arrives:
        spare = max(budget / _USUAL_EVALUATIONS - fixed, fixed)
        most_terms = min(max(int(spare / (each * sum(modes))), _FEWEST_TERMS), _MOST_TERMS)
    counts = [min(problem.horizon - k, most_terms + arrives) for k in range(problem.horizon)]
    moves = sum(count * number for count, number in zip(counts, modes, strict=True))
    evaluation = fixed + each * moves * merging
    evaluations = min(max(int(budget / evaluation), _FEWEST_EVALUATIONS), _MOST_EVALUATIONS)
    # With modes, the descents under barriers take about as long as one more.
    seconds = evaluation * (min(evaluations, _USUAL_EVALUATIONS) * (2 * merging - 1) + 10)

    if not arrives and merging == 1 and not problem.modes_at(problem.horizon - 1)[0].B.any():
        seconds += seconds + _STOP_TRIALS * _USUAL_EVALUATIONS * evaluation / problem.horizon

    block = _BLOCK_SECONDS[0] + _BLOCK_SECONDS[1] * (order * (order + 1) / 2) ** 3
    blocks = block * moves if merging > 1 else 0.0
    with_blocks = blocks <= budget / 2
    seconds += blocks * with_blocks
    sums = min(wanted_sums, max(int(budget / seconds), 1))
    if options.terms is not None and not options.automatic:
        sums = options.terms

    refusal = None
    if 8 * order**2 * (6 * moves + sums * sum(counts)) > _MOST_BYTES:
        field = "terms" if 48 * order**2 * moves < _MOST_BYTES else "horizon"
        refusal = f"{field}: riccati would need more than 2 GB; ask for less, or use slabs"
    elif options.automatic and seconds > _LONGEST_IN_AUTO:
        refusal = "method: they are slow at this size; ask for riccati by name"
    return SearchBudget(most_terms, evaluations, with_blocks, sums, seconds, refusal)
