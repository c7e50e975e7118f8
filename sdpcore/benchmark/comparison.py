"""Give the same blocks to each back end, and measure what comes back."""

import csv
import io
import os
import platform
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.backends import NAMES, open_backend, resolve
from sdpcore.backends.registry import why_unusable
from sdpcore.bounds.bound import Bound
from sdpcore.bounds.lmi.attempts import Attempt, Step, attempt
from sdpcore.bounds.upper import Seed, make_request, require_blocks
from sdpcore.errors import ProblemError
from sdpcore.model.problem import ReachAvoid
from sdpcore.output import csv_cell
from sdpcore.scaled.scaling import fit_scaling, sample_states

_PACKAGES = ("sdpcore", "numpy", "scipy", *NAMES, "cvxopt", "qics")
_SAMPLED_STATES = 2000


@dataclass(frozen=True)
class Row:
    """One back end on the common blocks.

    Attributes
    ----------
    build_time, solve_time, iterations
        Totals over the blocks: seconds outside and inside the solver's own calls, and iterations.
    failures : int
        Blocks that did not converge, or whose answer needed a costly repair.
    worst_violation : float
        The most negative eigenvalue of any answer's conditions before repair, as a positive number.
    repair_loss : float
        The mean rise in a term's logarithm that repair caused in one block.
    bound : float
        The certified bound from this back end's own recursion, averaged over the states `at`, or
        else over the safe set.
    """

    backend: str
    blocks: int
    build_time: float
    solve_time: float
    iterations: int
    failures: int
    worst_violation: float
    repair_loss: float
    bound: float


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    problem, method : str
    rows : tuple of Row
    environment : dict
        The CPU and the versions.
    block_times : dict
        Per back end, each block's seconds; infinite where it failed.
    """

    problem: str
    method: str
    rows: tuple[Row, ...]
    environment: dict[str, str]
    block_times: dict[str, Floats]

    def to_dict(self) -> dict[str, Any]:
        """Everything but the block times, as plain data."""
        return {
            "problem": self.problem,
            "method": self.method,
            "rows": [asdict(row) for row in self.rows],
            "environment": dict(self.environment),
        }

    def to_csv(self) -> str:
        """One line per back end, each with the problem and the environment."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["problem", "method", *(f.name for f in fields(Row)), *self.environment])
        context = [csv_cell(value) for value in self.environment.values()]
        for row in self.rows:
            writer.writerow([csv_cell(self.problem), self.method, *asdict(row).values(), *context])
        return text.getvalue()


def compare(
    problem: ReachAvoid,
    backends: Sequence[str] | None = None,
    *,
    method: str = "sum",
    terms: int | None = None,
    at: ArrayLike | None = None,
    rng: Seed = 0,
) -> Comparison:
    """Solve the blocks of one run with each back end, on one core and with no fallback.

    The blocks come from the recursion of the first back end. If any back end lacks exponential
    cones, all get a chain's blocks in the plain form. `backends` defaults to all that can run
    here; the other keywords are those of `upper_bound`.
    """
    if backends is None:
        backends = [name for name in NAMES if why_unusable(name) is None]
    if isinstance(backends, str) or not isinstance(backends, Sequence) or not backends:
        raise ProblemError(f"backends: expected a list of names from {', '.join(NAMES)}")
    choices = {
        solver_chain.names[0]: solver_chain
        for solver_chain in (resolve(name, False) for name in backends)
    }
    request = make_request(problem, method, terms, at, next(iter(choices.values())), rng)
    require_blocks(request)

    states = request.options.at
    if states is None:
        generator = np.random.default_rng(request.options.seed)
        states = sample_states(problem, fit_scaling(problem), _SAMPLED_STATES, generator)
    # These runs come first, so that no back end's start-up is timed.
    bounds = {
        name: replace(request, options=replace(request.options, solver_chain=solver_chain)).run()
        for name, solver_chain in choices.items()
    }

    solvers = {name: open_backend(name, tuned=True) for name in choices}
    exponential_cones = all(solver.exponential_cones for solver in solvers.values())
    attempts: dict[str, list[Attempt]] = {name: [] for name in solvers}

    def give_to_all(step: Step) -> None:
        form, places = step.first_form(exponential_cones), step.solvable()
        for name, solver in solvers.items():
            attempts[name] += attempt(step, form, solver, places) if places else []

    request.run(observe=give_to_all)
    rows = tuple(_row(name, attempts[name], bounds[name], states) for name in solvers)
    times = {name: np.array([_seconds(each) for each in made]) for name, made in attempts.items()}
    return Comparison(problem.name or "", method, rows, environment(), times)


def environment() -> dict[str, str]:
    """The CPU, and the versions of Python and of the packages that matter for speed."""
    found = {"cpu": platform.processor() or platform.machine(), "cores": str(os.cpu_count())}
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        found["cpu"] = (
            next(s for s in lines if s.startswith("model name")).partition(":")[2].strip()
        )
    found["python_version"] = platform.python_version()
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[f"{package}_version"] = version(package)
    return found


def _seconds(made: Attempt) -> float:
    return made.build_time + made.solution.solve_time if made.succeeded else np.inf


def _row(name: str, attempts: list[Attempt], bound: Bound, states: Floats) -> Row:
    losses = [each.loss for each in attempts if np.isfinite(each.loss)]
    return Row(
        backend=name,
        blocks=len(attempts),
        build_time=sum(each.build_time for each in attempts),
        solve_time=sum(each.solution.solve_time for each in attempts),
        iterations=sum(each.solution.iterations for each in attempts),
        failures=sum(not each.succeeded for each in attempts),
        worst_violation=max((each.violation for each in attempts), default=0.0),
        repair_loss=sum(losses) / max(len(losses), 1),
        bound=float(bound(states).mean()),
    )
