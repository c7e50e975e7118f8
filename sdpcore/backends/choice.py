"""From the user's `backend`, `fallback` and `solver_options` to the back ends to try."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sdpcore.backends.base import Backend, BackendChoice
from sdpcore.backends.registry import (
    NAMES,
    as_backend,
    name_of,
    open_backend,
    why_absent,
    why_unusable,
)
from sdpcore.backends.sizes import LARGE_ORDER_IN_A_BOUND, MOST_VARIABLES
from sdpcore.errors import BackendError, ProblemError
from sdpcore.sdp.program import Program

_FALLBACKS = ("clarabel", "scs")
_FOR_LARGE_BLOCKS = ("mosek", "qics")


@dataclass(frozen=True)
class SolverChain:
    """The back ends to try on each block, as a small value that can be sent to a worker.

    Attributes
    ----------
    backends : tuple
        Names or classes, in order.
    options : dict
        Settings by the name of the back end. The others run on their defaults.
    notice : str or None
        Why the requested back end was replaced, for the caller to warn of.
    large : tuple of str
        The first of these that can start goes before `backends` on a large block.
    fallback : bool
        Whether a block may go to more than one back end.
    """

    backends: tuple[BackendChoice, ...]
    options: dict[str, dict[str, Any]] = field(default_factory=dict, hash=False)
    notice: str | None = None
    large: tuple[str, ...] = ()
    fallback: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(name_of, self.backends))

    def open(self) -> "Backends":
        """Fresh instances for one task."""
        return Backends(self)

    def __reduce__(self) -> tuple[Any, ...]:
        values = self.backends, self.options, self.notice, self.large, self.fallback
        if all(isinstance(backend, str) for backend in self.backends):
            return SolverChain, values
        import cloudpickle  # It sends by value a class that a worker could not import.

        try:
            return _unpickled, (cloudpickle.dumps(values),)
        except Exception as error:
            raise ProblemError(
                f"backend: {self.names[0]} cannot be sent to workers ({error}); use workers=1"
            ) from error


def _unpickled(values: bytes) -> SolverChain:
    return SolverChain(*pickle.loads(values))


class Backends:
    """A chain's back ends. Iterate any number of times: each is made when first reached."""

    def __init__(self, chain: SolverChain) -> None:
        self._chain = chain
        self._opened: dict[BackendChoice, Backend | BackendError] = {}

    def __iter__(self) -> Iterator[Backend]:
        """The back ends for small blocks."""
        return self._usable(self._chain.backends)

    def suited_to(self, program: Program) -> Iterator[Backend]:
        """The back ends to try on this program, in order."""
        return self._usable(self._order(program))

    def first_name(self, program: Program) -> str:
        """The back end that is meant to solve this program, even if it cannot start."""
        return name_of(self._order(program)[0])

    def _order(self, program: Program) -> tuple[BackendChoice, ...]:
        chain = self._chain
        if program.cones.largest_order >= LARGE_ORDER_IN_A_BOUND:
            for name in chain.large:
                if suits(name, program) and not isinstance(self._open(name), BackendError):
                    return (name, *chain.backends) if chain.fallback else (name,)
        return chain.backends

    def _usable(self, backends: Sequence[BackendChoice]) -> Iterator[Backend]:
        errors = []
        for backend in backends:
            opened = self._open(backend)
            if isinstance(opened, BackendError):
                errors.append(opened)
            else:
                yield opened
        if len(errors) == len(backends):
            raise errors[0]

    def _open(self, backend: BackendChoice) -> Backend | BackendError:
        """A worker may lack a package, or the licence token, that the caller had."""
        if backend not in self._opened:
            try:
                if reason := why_absent(backend):
                    raise BackendError(reason)
                first = backend == self._chain.backends[0] or backend in self._chain.large
                options = self._chain.options.get(name_of(backend)) if first else None
                self._opened[backend] = open_backend(backend, options, tuned=True)
            except BackendError as error:
                self._opened[backend] = error
        return self._opened[backend]


def suits(name: str, program: Program) -> bool:
    """Whether `auto` may prefer this back end to Clarabel on a program with a large block."""
    return name != "qics" or (not program.cones.exponential and len(program.cost) <= MOST_VARIABLES)


def large_block_solvers() -> tuple[str, ...]:
    """Those of MOSEK and QICS that seem to be here. Neither is imported to find out."""
    return tuple(name for name in _FOR_LARGE_BLOCKS if why_absent(name) is None)


def as_options(options: Any) -> dict[str, Any]:
    if options is None:
        return {}
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        raise ProblemError("solver_options: expected a mapping from option names to values")
    return dict(options)


def split_options(backend: Any, options: Any) -> tuple[BackendChoice, dict[str, dict[str, Any]]]:
    """The checked back end, and the options by the name of their back end.

    Options belong to one solver. So with plain ones ``"auto"`` means Clarabel, or MOSEK if it is
    licensed and they are not Clarabel's.
    """
    backend, options = as_backend(backend), as_options(options)
    if not options:
        return backend, {}
    names = {*NAMES, name_of(backend)}
    if all(key in names and isinstance(value, Mapping) for key, value in options.items()):
        by_name = {name: as_options(own) for name, own in options.items()}
        if backend == "auto":
            for name, own in by_name.items():
                why_unusable(name, own)  # Raises on a bad option.
        return backend, by_name
    if backend == "auto":
        backend = "clarabel"
        try:
            why_unusable(backend, options)
        except ProblemError:
            if why_absent("mosek"):
                raise
            backend = "mosek"
    return backend, {name_of(backend): options}


def resolve(
    backend: BackendChoice = "auto",
    fallback: bool = True,
    options: Mapping[str, Any] | None = None,
) -> SolverChain:
    """Check the user's choice of solver before any work is done.

    Raises
    ------
    ProblemError
        On an unknown name, or an option that the back end does not take.
    BackendError
        If the back end cannot run here and nothing may, or can, replace it.
    """
    backend, by_name = split_options(backend, options)
    if not isinstance(fallback, bool):
        raise ProblemError(f"fallback: expected True or False, got {fallback!r}")
    large: tuple[str, ...] = ()
    if backend == "auto":
        backend, large = "clarabel", large_block_solvers()
    others = tuple(name for name in _FALLBACKS if fallback and name != backend)
    reason = why_unusable(backend, by_name.get(name_of(backend)))
    if reason is None:
        return SolverChain((backend, *others), by_name, None, large, fallback)

    for place, name in enumerate(others):
        if why_unusable(name) is None:
            dropped = ", without the solver options" if by_name else ""
            return SolverChain(others[place:], {}, f"{reason}. Using {name} instead{dropped}")
    raise BackendError(reason)
