"""Everything that sdpcore raises or warns of."""

import sys
import warnings


class SdpcoreError(Exception):
    """Base class of every error that sdpcore raises."""


class ProblemError(SdpcoreError, ValueError):
    """Bad input: a problem, an argument or a file. The message names the field and the cause."""


class CertificateError(SdpcoreError):
    """A bound's certificate does not hold, so the bound proves nothing."""


class BackendError(SdpcoreError):
    """A solver, a worker or an optional package is missing or cannot do the job."""


class OutputError(SdpcoreError, OSError):
    """A file could not be written. Whatever was at its path is unchanged."""


class SolverWarning(UserWarning):
    """A block went to another solver or failed. The bound still holds, but may be looser."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the user's line, however deep in sdpcore it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        # Context managers and cached properties put these between our own calls.
        if package not in ("sdpcore", "contextlib", "functools", "dataclasses"):
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
