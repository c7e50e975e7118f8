"""Everything that sdpcore raises or warns of."""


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
