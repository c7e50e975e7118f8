"""From a problem to a certified bound: the public calls, and the checks of their arguments."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.backends import BackendChoice, SolverChain, resolve
from sdpcore.bounds.auto import build_auto, estimate_auto
from sdpcore.bounds.bound import Bound
from sdpcore.bounds.context import BuildContext, CostEstimate, Options
from sdpcore.bounds.methods import BY_NAME, NAMES
from sdpcore.bounds.report import Report
from sdpcore.errors import ProblemError, SolverWarning, warn
from sdpcore.model.allowance import widened
from sdpcore.model.checks.limits import MAX_TERMS
from sdpcore.model.checks.validation import as_array, as_count, as_rng, as_states
from sdpcore.model.problem import ReachAvoid
from sdpcore.parallel.pool import Pool
from sdpcore.parallel.progress import phase

Seed = int | np.random.Generator


def upper_bound(
    problem: ReachAvoid,
    method: str = "auto",
    *,
    terms: int | None = None,
    at: ArrayLike | None = None,
    tolerance: float | None = None,
    start: Sequence[ArrayLike] | None = None,
    backend: BackendChoice = "auto",
    fallback: bool = True,
    solver_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    rng: Seed = 0,
    progress: bool = False,
) -> Bound:
    """A certified upper bound on the probability of success, over all controllers.

    Parameters
    ----------
    problem : ReachAvoid
    method : {"auto", "slabs", "planes", "riccati", "sum", "chains"}
        ``"auto"`` takes the least of slabs, planes and Riccati terms, and skips those that cannot
        help. ``"rbf"`` is another name for ``"sum"``, the paper's method.
    terms : int, optional
        M for ``"sum"`` (default 1; more starts from a cover), or the number of chains or slabs.
    at : array_like, optional
        A state, or an (N, n) array of states, to be tightest at. The bound holds everywhere.
    tolerance : float, optional
        The error that the tables of ``"planes"`` aim for; a smaller one asks for finer tables.
    start : (weights, means, covariances), optional
        For ``"sum"``: your own RBFs at step T. They must add up to 1 on the target.
    backend : {"auto", "clarabel", "scs", "qics", "mosek", "picos"} or a Backend class
        ``"auto"`` is Clarabel for small blocks. For large ones it is MOSEK if licensed, else QICS
        if installed.
    fallback : bool
        Whether a missing back end or a failed block goes to Clarabel, then SCS.
    solver_options : mapping, optional
        The chosen back end's own settings, by their own names.
    workers : int, optional
        Processes. By default none for small jobs, else the cores that we may use.
    executor : concurrent.futures.Executor, optional
        Runs the work instead, and is left open.
    rng : int or numpy.random.Generator
        The result depends on this, but not on `workers` or `executor`.
    progress : bool
        Show a progress bar on long work.

    Returns
    -------
    Bound
        Call it as ``bound(x, step=0)``.

    Warns
    -----
    SolverWarning
        Once, if a back end was replaced or a block failed. The bound still holds.

    Examples
    --------
    >>> import sdpcore as sc
    >>> bound = sc.upper_bound(sc.example("ball-1x1"), at=[0.6])
    >>> round(bound([0.6]), 1)
    0.5
    >>> bound.verify()
    """
    request = make_request(
        problem,
        method,
        terms,
        at,
        resolve(backend, fallback, solver_options),
        rng,
        tolerance,
        start,
    )
    with Pool(workers, executor, progress) as pool:
        bound = request.run(pool)
    warn_of_trouble([bound], request.options.solver_chain)
    return bound


def sweep(
    problems: Iterable[ReachAvoid],
    method: str = "auto",
    *,
    terms: int | None = None,
    at: ArrayLike | None = None,
    tolerance: float | None = None,
    start: Sequence[ArrayLike] | None = None,
    backend: BackendChoice = "auto",
    fallback: bool = True,
    solver_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    rng: Seed = 0,
    progress: bool = False,
) -> list[Bound]:
    """`upper_bound` for many problems, in order, with whole problems spread over the workers.

    Parameters
    ----------
    problems : iterable of ReachAvoid
    method, terms, at, tolerance, start, backend, fallback, solver_options, workers, executor
        As for `upper_bound`; so are `rng` and `progress`.

    Returns
    -------
    list of Bound
        With a seed as `rng`, each is the one that `upper_bound` gives for that seed.

    Examples
    --------
    >>> import sdpcore as sc
    >>> problems = [sc.example("ball-1x1"), sc.example("ball-2x1")]
    >>> [bound.problem.name for bound in sc.sweep(problems, method="sum")]
    ['ball-1x1', 'ball-2x1']
    """
    if not isinstance(problems, Iterable) or isinstance(problems, str):
        raise ProblemError(f"problems: expected a list of problems, got {type(problems).__name__}")
    solver_chain = resolve(backend, fallback, solver_options)
    requests = [
        make_request(problem, method, terms, at, solver_chain, rng, tolerance, start)
        for problem in problems
    ]
    seconds = sum(request.estimate().seconds for request in requests)
    with Pool(workers, executor, progress) as pool:
        bounds = pool.map(Request.run, requests, seconds=seconds, label="problems")
    warn_of_trouble(bounds, solver_chain)
    return bounds


@dataclass(frozen=True, eq=False)
class Request:
    """Checked arguments. Running it twice, or in another process, gives the same bound."""

    problem: ReachAvoid
    method: str
    options: Options

    def run(self, pool: Pool | None = None, observe: Callable[[Any], None] | None = None) -> Bound:
        started, solver_chain = perf_counter(), self.options.solver_chain
        context = BuildContext(
            widened(self.problem), self.options, pool or Pool(1), build_auto, observe
        )
        build = build_auto if self.options.automatic else BY_NAME[self.method].build
        with phase("bounding"):
            pieces = build(context)
        notes = [solver_chain.notice, *context.notes] if solver_chain.notice else context.notes
        seconds = perf_counter() - started
        firsts = Counter(block.first_backend for block in context.blocks if block.first_backend)
        backend = firsts.most_common(1)[0][0] if firsts else solver_chain.names[0]
        blocks = (
            b if b.first_backend else b._replace(first_backend=backend) for b in context.blocks
        )
        report = Report(backend, tuple(blocks), tuple(notes), seconds)
        return Bound(self.problem, tuple(pieces), report)

    def estimate(self) -> CostEstimate:
        estimate = estimate_auto if self.options.automatic else BY_NAME[self.method].estimate
        return estimate(widened(self.problem), self.options)


def make_request(
    problem: ReachAvoid,
    method: str,
    terms: int | None,
    at: ArrayLike | None,
    solver_chain: SolverChain,
    rng: Seed,
    tolerance: float | None = None,
    start: Sequence[ArrayLike] | None = None,
) -> Request:
    if not isinstance(problem, ReachAvoid):
        raise ProblemError(
            f"problem: expected a ReachAvoid, got {type(problem).__name__}; "
            "see load_problem and example"
        )
    if not isinstance(method, str) or method not in NAMES:
        raise ProblemError(f"method: {method!r} is not one of {', '.join(NAMES)}")
    if terms is not None:
        terms = as_count(terms, "terms", 1, MAX_TERMS)
    states = None if at is None else as_states(at, problem.state_names, "at")[0]
    if states is not None and not len(states):
        states = None
    # Making a generator takes a noticeable part of the smallest jobs, which never draw from it.
    seed = rng if type(rng) is int and rng >= 0 else int(as_rng(rng).integers(2**63))
    if tolerance is not None:
        tolerance = float(as_array(tolerance, "tolerance", 0))
        if not 0 < tolerance < 1:
            raise ProblemError(f"tolerance: must lie strictly between 0 and 1, got {tolerance:g}")
    if start is not None and not getattr(BY_NAME.get(method), "takes_start", False):
        raise ProblemError(f"start: the method {method} takes no starting sum; use method='sum'")
    if start is not None and terms is not None:
        raise ProblemError("terms: the starting sum sets their number; give only one of the two")
    options = Options(terms, states, solver_chain, seed, tolerance, method == "auto", start)
    request = Request(problem, method, options)
    if refusal := request.estimate().refusal:
        raise ProblemError(refusal)
    return request


def require_blocks(request: Request) -> None:
    if not (request.options.automatic or BY_NAME[request.method].has_blocks):
        raise ProblemError(
            f"method: {request.method} has no semidefinite blocks; use sum or chains"
        )


def warn_of_trouble(bounds: Iterable[Bound], solver_chain: SolverChain) -> None:
    """One warning for a whole call, addressed to the line that made it."""
    reports = [bound.report for bound in bounds]
    blocks = sum(len(report.blocks) for report in reports)
    troubles = [solver_chain.notice] if solver_chain.notice else []
    if fallbacks := sum(report.fallbacks for report in reports):
        first = next(report.backend for report in reports if report.fallbacks)
        troubles.append(f"{fallbacks} of {blocks} blocks fell back from {first}")
    if failed := sum(report.failed for report in reports):
        troubles.append(f"{failed} of {blocks} blocks failed; the bound holds but may be looser")
    if troubles:
        warn("; ".join(troubles), SolverWarning)
