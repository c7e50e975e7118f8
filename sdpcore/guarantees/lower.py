"""From a problem to a guarantee: the public call, and the checks of its arguments."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.control.policy import check_problem
from sdpcore.errors import ProblemError
from sdpcore.guarantees.protocol import GuaranteeContext
from sdpcore.guarantees.registry import KINDS, NAMES
from sdpcore.guarantees.result import Guarantee
from sdpcore.model.allowance import narrowed
from sdpcore.model.checks.limits import MAX_MAGNITUDE
from sdpcore.model.checks.validation import as_rng, as_states, brief
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set, as_set
from sdpcore.parallel.blas import on_one_blas_thread
from sdpcore.parallel.pool import Pool
from sdpcore.parallel.progress import phase

Seed = int | np.random.Generator

# The tolerance for a point of a set of starts, which may be flat.
_NEARLY_INSIDE = 1e-9


def guarantee(
    problem: ReachAvoid,
    *,
    at: ArrayLike | None = None,
    over: Any = None,
    method: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    rng: Seed = 0,
    progress: bool = False,
) -> Guarantee:
    """A certified lower bound on the best probability of success, with policies that attain it.

    Parameters
    ----------
    problem : ReachAvoid
    at : array_like, optional
        A start, or an (N, n) array of starts, to be best at. The guarantee holds everywhere.
    over : Set, optional
        A bounded set of starts, whose worst matters. With neither, the whole safe set matters.
    method : {"auto", "affine", "tables"}
        ``"auto"`` takes the better of affine feedback and, in few states, tables.
    workers, executor, progress
        As in `upper_bound`.
    rng : int or numpy.random.Generator
        Guides the search. The result is proved whatever it is.

    Returns
    -------
    Guarantee
        It is 0 where nothing is proved, and its `reason` says why.

    Examples
    --------
    >>> import sdpcore as sc
    >>> problem, start = sc.example("rendezvous"), [-0.75, -0.75, 0, 0]
    >>> proof = sc.guarantee(problem, at=start)
    >>> proof(start) > 0.999
    True
    >>> proof.policy_from(start).gains.shape
    (5, 2, 4)
    """
    with Pool(workers, executor, progress) as pool:
        return prove(problem, pool, at=at, over=over, method=method, rng=rng)


def prove(
    problem: ReachAvoid,
    pool: Pool,
    *,
    at: ArrayLike | None = None,
    over: Any = None,
    method: str = "auto",
    rng: Seed = 0,
) -> Guarantee:
    """`guarantee`, on a pool that is open."""
    context = new_context(problem, pool, rng)
    check_method(method)
    if at is not None and over is not None:
        raise ProblemError("over: give either at= or over=, not both")
    starts = None if at is None else as_states(at, problem.state_names, "at")[0]
    if starts is not None and not len(starts):
        starts = None
    if starts is not None:
        context.at = starts[problem.is_safe(starts, 0) & ~problem.in_goal(starts, 0)]
    if over is not None:
        context.over = as_start_region(over, problem)
    if context.at is None or len(context.at):
        build_pieces(context, method)
    return Guarantee(problem, tuple(context.pieces), starts, context.over, tuple(context.notes))


def new_context(problem: ReachAvoid, pool: Pool, rng: Seed) -> GuaranteeContext:
    check_problem(problem)
    seed = rng if type(rng) is int and rng >= 0 else int(as_rng(rng).integers(2**63))
    return GuaranteeContext(narrowed(problem), pool, seed)


def check_method(method: object) -> None:
    if not isinstance(method, str) or method not in NAMES:
        raise ProblemError(f"method: {brief(method)} is not one of {', '.join(NAMES)}")


def build_pieces(context: GuaranteeContext, method: str) -> None:
    # For the whole safe set, the later kinds leave the earlier ones little to do.
    everywhere = context.at is None and context.over is None
    for kind in reversed(KINDS) if everywhere else KINDS:
        if method in ("auto", kind.name):
            with phase(f"guarantee by {kind.name}"):
                context.pieces += on_one_blas_thread(kind.build, context)


def as_start_region(value: Any, problem: ReachAvoid) -> Set:
    """A bounded set of starts."""
    region = as_set(value, "over", problem.n_states, problem.state_names)
    if region.dim != problem.n_states:
        raise ProblemError(
            f"over: has dimension {region.dim}, but the problem's states have {problem.n_states}"
        )
    if region.finite_points is not None:
        raise ProblemError("over: for a finite set of starts, pass its points as at=")
    bounded = (np.abs(region.bounding_box()) <= MAX_MAGNITUDE / 1e4).all(axis=0)
    if not bounded.all():
        name = problem.state_names[bounded.argmin()]
        raise ProblemError(f"over: must be bounded, but is not in {name}")
    # Every claim is true of an empty set, so a slip in its faces would read as certainty.
    if not region.contains(region.inner_point(), _NEARLY_INSIDE):
        raise ProblemError("over: the set is empty: no point of it was found")
    return region
