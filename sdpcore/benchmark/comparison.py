"""Give the same programs to each back end, and measure what comes back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.backends import BackendChoice, Status
from sdpcore.backends.checking import SETTLED, best_of
from sdpcore.backends.conformance.programs import every_cone, pencil
from sdpcore.backends.solving import as_tolerance
from sdpcore.benchmark.blocks import block_name, block_request
from sdpcore.benchmark.entrants import Entrant, Rules, entrants
from sdpcore.benchmark.results import Comparison, Row, Trial, environment, summarise
from sdpcore.benchmark.sources import Source, gather
from sdpcore.bounds.lmi.attempts import Attempt, Step, attempt
from sdpcore.bounds.upper import Request, Seed
from sdpcore.errors import ProblemError
from sdpcore.model.checks.validation import as_array, as_count
from sdpcore.model.problem import ReachAvoid
from sdpcore.parallel.progress import phase
from sdpcore.scaled.scaling import fit_scaling, sample_states
from sdpcore.sdp.program import Program

__all__ = ["Comparison", "Row", "compare", "environment"]

_SAMPLED_STATES = 2000
_MOST_REPEATS = 1000
_LONGEST_SECONDS = 1e8


def compare(
    problem: Source | Iterable[Source],
    backends: Sequence[BackendChoice] | None = None,
    *,
    method: str = "sum",
    terms: int | None = None,
    at: ArrayLike | None = None,
    rng: Seed = 0,
    solver_options: Mapping[Any, Mapping[str, Any]] | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    repeats: int = 1,
    shift: float = 0.01,
) -> Comparison:
    """Solve the same programs with each back end, on one core and with no fallback.

    Parameters
    ----------
    problem : ReachAvoid, Program, file or folder, or a list of these
        A problem stands for the blocks of the first back end's recursion. If any back end lacks
        exponential cones, all get a chain's blocks in the plain form.
    backends : list of names and classes, optional
        By default, all of ours that can run here.
    method, terms, at, rng
        As for `upper_bound`, for the problems. The method is ``"sum"`` or ``"chains"``.
    solver_options : mapping, optional
        Settings by back end, such as ``{"scs": {"max_iters": 500}}``. They override the next two.
    tolerance : float, optional
        One gap and feasibility tolerance for all. Our check then allows 100 times as much.
    time_limit : float, optional
        Seconds for one solve. A slower one is a failure.
    repeats : int
        How often each solve is timed. The median counts.
    shift : float
        The shift s of the geometric mean ``exp(mean(log(t + s))) - s``, in seconds.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import sdpcore as sc
    >>> program = sc.lmi([1], [[[[0, 2], [2, 0]], [[1, 0], [0, 1]]]])
    >>> rows = sc.compare([program, sc.example("ball-1x1")], ["clarabel", "scs"]).rows
    >>> [(row.backend, row.blocks, row.failures) for row in rows]
    [('clarabel', 7, 0), ('scs', 7, 0)]
    """
    rules = Rules(
        None if tolerance is None else as_tolerance(tolerance),
        None if time_limit is None else _seconds(time_limit, "time_limit"),
        as_count(repeats, "repeats", 1, _MOST_REPEATS),
    )
    shift = _seconds(shift, "shift")
    field, items = entrants(backends, solver_options, rules), gather(problem)
    chain = field[0].solver_chain()
    jobs = [
        block_request(item, method, terms, at, chain, rng) if isinstance(item, ReachAvoid) else item
        for item in items
    ]
    programs = [job for job in jobs if isinstance(job, Program)]
    if programs:
        _warm_up(field, programs)

    trials: dict[str, list[Trial]] = {entrant.name: [] for entrant in field}
    bounds: dict[str, list[float]] = {entrant.name: [] for entrant in field}
    with phase("comparing", total=len(jobs)) as progress:
        for job in jobs:
            if isinstance(job, Program):
                for entrant in field:
                    trials[entrant.name].append(_program_trial(job, entrant))
            else:
                _run_problem(job, field, trials, bounds)
            progress.advance(1)

    # If `auto` only ever meant one back end on a bound's blocks, its row takes that name.
    if not programs and len(used := {each.backend for each in trials.get("auto", [])}) == 1:
        (name,) = used
        trials = {name if key == "auto" else key: own for key, own in trials.items()}
        bounds[name] = bounds["auto"]
    rows, times = summarise(trials, bounds, rules.time_limit, shift)
    listed = tuple(replace(t, backend=name) for name, own in trials.items() for t in own)
    names = [item.name or "" for item in items]
    title = ", ".join(names if len(names) <= 3 else [*names[:2], f"and {len(names) - 2} more"])
    method = method if len(programs) < len(jobs) else ""
    return Comparison(
        title, method, rows, environment(), times, listed, vars(rules) | {"shift": shift}
    )


def _seconds(value: Any, field: str) -> float:
    seconds = float(as_array(value, field, 0))
    if not 0 < seconds <= _LONGEST_SECONDS:
        raise ProblemError(f"{field}: must be above 0 and at most 1e8 seconds, got {seconds:g}")
    return seconds


def _warm_up(field: list[Entrant], programs: list[Program]) -> None:
    """Let each solver load its code, so that no start-up is timed."""
    exponential = any(program.cones.exponential for program in programs)
    has_more = exponential or any(program.cones.second_order for program in programs)
    case = every_cone(exponential) if has_more else pencil(2)
    for entrant in field:
        rules = replace(entrant.rules, repeats=1)
        replace(entrant, rules=rules).attempts(case.program)


def _program_trial(program: Program, entrant: Entrant) -> Trial:
    attempts = entrant.attempts(program)
    best = best_of(attempts)
    return Trial(
        program=program.name,
        backend=best.backend,
        claim=best.claim.value,
        status=best.status.value,
        solved=best.status in SETTLED,
        objective=_if_finite(best.objective),
        violation=_if_finite(best.residuals.primal),
        repair_loss=None,
        iterations=sum(each.iterations for each in attempts),
        build_time=sum(each.build_time for each in attempts),
        solve_time=sum(each.solve_time for each in attempts),
        message=best.message,
    )


def _run_problem(
    request: Request,
    field: list[Entrant],
    trials: dict[str, list[Trial]],
    bounds: dict[str, list[float]],
) -> None:
    """Add each back end's own bound, and its trials on the first one's blocks."""
    problem, states = request.problem, request.options.at
    if states is None:
        generator = np.random.default_rng(request.options.seed)
        states = sample_states(problem, fit_scaling(problem), _SAMPLED_STATES, generator)
    chains = {entrant.name: entrant.solver_chain() for entrant in field}
    # These runs come first, so that no back end's start-up is timed.
    for name, chain in chains.items():
        bound = replace(request, options=replace(request.options, solver_chain=chain)).run()
        bounds[name].append(float(bound(states).mean()))

    opened = {name: chain.open() for name, chain in chains.items()}
    exponential_cones = all(next(iter(own)).exponential_cones for own in opened.values())

    def give_to_all(step: Step) -> None:
        form, places = step.first_form(exponential_cones), step.solvable()
        programs = step.compile(form).programs
        for entrant in field if places else ():
            backend = entrant.rules.timed(next(opened[entrant.name].suited_to(programs[0])))
            trials[entrant.name] += [
                _block_trial(block_name(problem, step, place), programs[place], made)
                for place, made in zip(places, attempt(step, form, backend, places), strict=True)
            ]

    request.run(observe=give_to_all)


def _block_trial(name: str, program: Program, made: Attempt) -> Trial:
    solution = made.solution
    is_refuted = solution.status in SETTLED and not made.succeeded
    return Trial(
        program=name,
        backend=made.backend,
        claim=solution.status.value,
        status=(Status.INACCURATE if is_refuted else solution.status).value,
        solved=made.succeeded,
        objective=None if solution.x is None else _if_finite(program.objective(solution.x)),
        violation=_if_finite(made.violation),
        repair_loss=_if_finite(made.loss),
        iterations=solution.iterations,
        build_time=made.build_time,
        solve_time=solution.solve_time,
        message=solution.message,
    )


def _if_finite(value: float) -> float | None:
    return value if isfinite(value) else None
