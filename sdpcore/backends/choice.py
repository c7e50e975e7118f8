"""From the user's `backend`, `fallback` and `solver_options` to the back ends to try."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from sdpcore.backends.base import Backend
from sdpcore.backends.registry import NAMES, open_backend, why_unusable
from sdpcore.errors import BackendError, ProblemError

_FALLBACKS = ("clarabel", "scs")


@dataclass(frozen=True)
class SolverChain:
    """The back ends to try on each block, as a small value that can be sent to a worker.

    Attributes
    ----------
    names : tuple of str
        The back ends, in order.
    options : dict
        The first one's own settings. The others run on their defaults.
    notice : str or None
        Why the requested back end was replaced, for the caller to warn of.
    """

    names: tuple[str, ...]
    options: dict[str, Any] = field(default_factory=dict, hash=False)
    notice: str | None = None

    def open(self) -> "Backends":
        """Fresh instances for one task."""
        return Backends(self)


class Backends:
    """A choice's back ends. Iterate any number of times: each is made when first reached."""

    def __init__(self, choice: SolverChain) -> None:
        self._choice = choice
        self._opened: dict[str, Backend] = {}

    def __iter__(self) -> Iterator[Backend]:
        for place, name in enumerate(self._choice.names):
            if name not in self._opened:
                if place and why_unusable(name):
                    continue
                self._opened[name] = open_backend(name, None if place else self._choice.options)
            yield self._opened[name]


def resolve(
    backend: str = "auto", fallback: bool = True, options: Mapping[str, Any] | None = None
) -> SolverChain:
    """Check the user's choice of solver before any work is done.

    Raises
    ------
    ProblemError
        On an unknown name, or an option that the back end does not take.
    BackendError
        If the back end cannot run here and nothing may, or can, replace it.
    """
    if not isinstance(backend, str) or backend not in ("auto", *NAMES):
        raise ProblemError(f"backend: {backend!r} is not one of auto, {', '.join(NAMES)}")
    if not isinstance(fallback, bool):
        raise ProblemError(f"fallback: expected True or False, got {fallback!r}")
    if options is None:
        options = {}
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        raise ProblemError("solver_options: expected a mapping from option names to values")

    if backend == "auto":
        backend = "clarabel" if why_unusable("mosek") else "mosek"
    others = tuple(name for name in _FALLBACKS if fallback and name != backend)
    reason = why_unusable(backend)
    if reason is None:
        if options:
            open_backend(backend, options)
        return SolverChain((backend, *others), dict(options))

    for place, name in enumerate(others):
        if why_unusable(name) is None:
            dropped = ", without the solver options" if options else ""
            return SolverChain(others[place:], notice=f"{reason}. Using {name} instead{dropped}")
    raise BackendError(reason)
