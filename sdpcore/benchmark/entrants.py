"""The back ends of a comparison, each with its options and the rules that all share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from sdpcore.backends import NAMES, Backend, BackendChoice, SolverChain, open_backend, resolve
from sdpcore.backends.checking import SETTLED, TOLERANCE, CheckedSolution
from sdpcore.backends.choice import as_options, large_block_solvers
from sdpcore.backends.registry import as_backend, backend_class, name_of, why_absent, why_unusable
from sdpcore.backends.solving import answers
from sdpcore.benchmark.timing import TimedBackend
from sdpcore.errors import BackendError, ProblemError
from sdpcore.sdp.program import Program

# Solvers scale their residuals in their own ways, so our check is looser than what they are asked.
_CHECK_FACTOR = 100


@dataclass(frozen=True)
class Rules:
    """What every back end is held to. None leaves each its own default."""

    tolerance: float | None
    time_limit: float | None
    repeats: int

    @property
    def check_tolerance(self) -> float:
        return max(TOLERANCE, min(_CHECK_FACTOR * (self.tolerance or 0), 1e-2))

    def options(self, backend: BackendChoice) -> dict[str, Any]:
        """The rules in one back end's own words, so far as it has any."""
        solver, options = backend_class(backend), dict[str, Any]()
        if self.tolerance is not None and hasattr(solver, "tolerance_options"):
            options |= solver.tolerance_options(self.tolerance)
        if self.time_limit is not None and hasattr(solver, "time_limit_options"):
            options |= solver.time_limit_options(self.time_limit)
        return options

    def timed(self, backend: Backend) -> Backend:
        """For the blocks of a bound, which share one instance as they do in the recursion."""
        return TimedBackend(lambda: backend, self.repeats, self.time_limit)


@dataclass(frozen=True, eq=False)
class Entrant:
    """One row of a comparison. `options` are by name, since ``"auto"`` stands for several."""

    backend: BackendChoice
    options: dict[str, dict[str, Any]]
    rules: Rules

    @property
    def name(self) -> str:
        return name_of(self.backend)

    def solver_chain(self) -> SolverChain:
        return resolve(self.backend, False, self.options)

    def attempts(self, program: Program) -> list[CheckedSolution]:
        """The answers up to the first that passes our check; only ``"auto"`` has more than one."""
        made = []
        tolerance = self.rules.check_tolerance
        for answer in answers(program, self.backend, self.options, tolerance, self._open):
            made.append(answer)
            if answer.status in SETTLED:
                break
        return made

    def _open(self, backend: BackendChoice, options: dict[str, Any]) -> Backend:
        fresh = partial(open_backend, backend, options)
        return TimedBackend(fresh, self.rules.repeats, self.rules.time_limit)


def entrants(backends: Sequence[BackendChoice] | None, options: Any, rules: Rules) -> list[Entrant]:
    """The checked back ends, each once. By default, all of ours that can run here."""
    if backends is None:
        backends = [name for name in NAMES if why_unusable(name) is None]
    if isinstance(backends, str) or not isinstance(backends, Sequence) or not backends:
        raise ProblemError(f"backends: expected a list of classes or of {', '.join(NAMES)}")
    chosen = list(dict.fromkeys(map(as_backend, backends)))
    names = list(map(name_of, chosen))
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ProblemError(f"backends: two are named {repeated[0]!r}; give each its own name")
    parts = {
        backend: ("clarabel", "scs", *large_block_solvers()) if backend == "auto" else (backend,)
        for backend in chosen
    }
    known = dict.fromkeys(name_of(part) for each in parts.values() for part in each)
    given = _by_name(options, list(known))

    def options_of(part: BackendChoice) -> dict[str, Any]:
        if reason := why_absent(part):
            raise BackendError(reason)
        return rules.options(part) | given.get(name_of(part), {})

    found = [Entrant(b, {name_of(p): options_of(p) for p in parts[b]}, rules) for b in chosen]
    for entrant in found:
        entrant.solver_chain()  # Raises on a bad option, or if the back end cannot run.
    return found


def _by_name(options: Any, known: list[str]) -> dict[str, dict[str, Any]]:
    if isinstance(options, Mapping):
        options = {_owner(key): own for key, own in options.items()}
    options = as_options(options)
    for name, own in options.items():
        if name not in known and isinstance(own, Mapping):
            raise ProblemError(
                f"solver_options: {name!r} is not among the back ends compared: {', '.join(known)}"
            )
        if not isinstance(own, Mapping):
            raise ProblemError(
                f"solver_options: expected a mapping of options for each of {', '.join(known)}, "
                f"got {name!r}: {type(own).__name__}"
            )
    return {name: as_options(own) for name, own in options.items()}


def _owner(key: Any) -> Any:
    """The name of the back end, for a key that gives it as a class or as ``"module:Class"``."""
    is_class = isinstance(key, type) or (isinstance(key, str) and ":" in key)
    return name_of(as_backend(key)) if is_class else key
