"""Which back ends exist, and which of them can run here."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sdpcore.backends.base import Backend
from sdpcore.errors import BackendError, ProblemError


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
}
NAMES = tuple(_ENTRIES)
_SYMMETRIC_CONES = ("zero", "nonnegative", "second-order", "semidefinite")


def open_backend(name: str, options: Mapping[str, Any] | None = None) -> Backend:
    """A new instance of a back end, whose solver is imported only now."""
    if name not in NAMES:
        raise ProblemError(f"backend: {name!r} is not one of {', '.join(NAMES)}")
    entry = _ENTRIES[name]
    try:
        return getattr(import_module(f"sdpcore.backends.{name}"), entry.class_name)(options or {})
    except (ImportError, OSError) as error:
        raise BackendError(f"{name} cannot be loaded ({error}); run {entry.install}") from error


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


@cache
def why_unusable(name: str) -> str | None:
    """Why a back end cannot solve here, or None if it can. Found out once in a process."""
    if not _is_installed(name):
        return f"{name} is not installed; run {_ENTRIES[name].install} in sdpcore's source"
    if name == "mosek" and not _mosek_licence_configured():
        return "mosek has no licence; put one at ~/mosek/mosek.lic or set MOSEKLM_LICENSE_FILE"
    try:
        open_backend(name)
    except BackendError as error:
        return str(error)
    return None


def _is_installed(name: str) -> bool:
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
