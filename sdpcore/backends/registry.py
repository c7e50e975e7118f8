"""Which back ends exist, and which of them can run here."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sdpcore.backends.base import Backend, BackendChoice
from sdpcore.backends.custom import CustomBackend, custom_name, import_class
from sdpcore.errors import BackendError, ProblemError
from sdpcore.model.checks.validation import brief


@dataclass(frozen=True)
class _Entry:
    """A back end's class, in the module of its name, and how to get its package."""

    class_name: str
    install: str
    remark: str = ""


_ENTRIES = {
    "clarabel": _Entry("Clarabel", "pip install ."),
    "scs": _Entry("Scs", "pip install ."),
    "picos": _Entry("Picos", 'pip install ".[picos]"', "PICOS is under the GPL"),
    "mosek": _Entry("Mosek", 'pip install ".[mosek]"'),
    "qics": _Entry("Qics", 'pip install ".[qics]"'),
}
NAMES = tuple(_ENTRIES)
_SYMMETRIC_CONES = ("zero", "nonnegative", "second-order", "semidefinite")


def as_backend(backend: Any) -> BackendChoice:
    """A user's choice as ``"auto"``, one of `NAMES`, or a class."""
    if isinstance(backend, str):
        if backend == "auto" or backend in NAMES:
            return backend
        if ":" in backend:
            backend = import_class(backend)
    if not callable(getattr(backend, "solve", None)):
        raise ProblemError(
            f"backend: {brief(backend)} is not one of auto, {', '.join(NAMES)}, "
            "or a class with a solve method"
        )
    if not isinstance(backend, type):
        raise ProblemError(f"backend: pass the class {type(backend).__name__}, not an instance")
    return backend


def name_of(backend: BackendChoice) -> str:
    return backend if isinstance(backend, str) else custom_name(backend)


def backend_class(backend: BackendChoice) -> Any:
    """The class of a back end, whose solver is imported only now."""
    if not isinstance(backend, str):
        return backend
    if backend not in NAMES:
        raise ProblemError(f"backend: {backend!r} is not one of {', '.join(NAMES)}")
    try:
        return _import_ours(backend)
    except (ImportError, OSError) as error:
        raise _not_loaded(backend, error) from error


@cache
def _import_ours(name: str) -> Any:
    return getattr(import_module(f"sdpcore.backends.solvers.{name}"), _ENTRIES[name].class_name)


def open_backend(
    backend: BackendChoice, options: Mapping[str, Any] | None = None, tuned: bool = False
) -> Backend:
    """A new instance of a back end.

    If `tuned`, one of ours takes its settings for the programs of a bound, and may give no duals.
    """
    if not isinstance(backend, str):
        return CustomBackend(backend, options or {})
    try:
        return backend_class(backend)(options or {}, tuned)
    except (ImportError, OSError) as error:
        raise _not_loaded(backend, error) from error


def _not_loaded(name: str, error: Exception) -> BackendError:
    return BackendError(f"{name} cannot be loaded ({error}); run {_ENTRIES[name].install}")


@dataclass(frozen=True)
class BackendInfo:
    """What one back end can do on this machine.

    Attributes
    ----------
    installed, usable : bool
        Whether its package is there, and whether it can solve.
    version : str or None
        The version of its package.
    cones : tuple of str
        The cones that it solves with its default options, or would if it were usable.
    note : str
        Why it is not usable and how to get it, then anything to know before choosing it.
    """

    name: str
    installed: bool
    usable: bool
    version: str | None
    cones: tuple[str, ...]
    note: str


def backend_info() -> list[BackendInfo]:
    """Describe every back end: what is installed, what is usable, and how to get the rest."""
    infos = []
    for name, entry in _ENTRIES.items():
        installed, reason = _is_installed(name), why_unusable(name)
        exponential = reason is not None or open_backend(name).exponential_cones
        cones = _SYMMETRIC_CONES + ("exponential",) * exponential
        note = ". ".join(filter(None, [reason, entry.remark]))
        version = _version(name) if installed else None
        infos.append(BackendInfo(name, installed, reason is None, version, cones, note))
    return infos


def why_unusable(backend: BackendChoice, options: Mapping[str, Any] | None = None) -> str | None:
    """Why a back end cannot solve here, or None if it can. Bad options raise `ProblemError`."""
    if reason := why_absent(backend):
        return reason
    try:
        open_backend(backend, options)
    except BackendError as error:
        return str(error)
    return None


def why_absent(backend: BackendChoice) -> str | None:
    """As much of `why_unusable` as can be told without importing the solver."""
    if isinstance(backend, str) and not _is_installed(backend):
        return f"{backend} is not installed; run {_ENTRIES[backend].install} in sdpcore's source"
    if backend == "mosek" and not _mosek_licence_configured():
        return "mosek has no licence; put one at ~/mosek/mosek.lic or set MOSEKLM_LICENSE_FILE"
    return None


def _is_installed(name: str) -> bool:
    return sys.modules[name] is not None if name in sys.modules else _is_on_path(name)


@cache
def _is_on_path(name: str) -> bool:
    return find_spec(name) is not None


def _version(name: str) -> str | None:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version(name)
    except PackageNotFoundError:
        return None


def _mosek_licence_configured() -> bool:
    """Look where MOSEK looks, so that without a licence `auto` does not pay for importing it."""
    default = Path(os.path.expanduser("~"), "mosek", "mosek.lic")
    return bool(os.environ.get("MOSEKLM_LICENSE_FILE")) or os.path.isfile(default)
