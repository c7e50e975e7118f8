"""The ``sdpcore`` command: argument parsing and printing, nothing else."""

import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout

from sdpcore.cli.parser import parse
from sdpcore.cli.printing import strict_json, tell
from sdpcore.errors import OutputError, ProblemError, SdpcoreError
from sdpcore.parallel.progress import showing_progress

_FAILED, _BAD_INPUT = 1, 2
# What a shell reports for a command that SIGINT or SIGPIPE ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            return _run(sys.argv[1:] if argv is None else argv)
    except KeyboardInterrupt:
        tell("interrupted")
        return _INTERRUPTED
    except SdpcoreError as error:
        tell(f"error: {error}")
        return _BAD_INPUT if isinstance(error, ProblemError | OutputError) else _FAILED
    except MemoryError:
        tell("error: out of memory; try fewer --terms or --workers")
        return _FAILED
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        tell(f"internal error: {error!r}; set PYTHONDEVMODE=1 for the traceback")
        return _FAILED


def _run(argv: Sequence[str]) -> int:
    try:
        arguments = parse(argv)
    except SystemExit:  # After --help or --version.
        return _write("")
    with (
        _stdout_to_stderr() if arguments.json else nullcontext(),
        showing_progress(sys.stderr is not None and sys.stderr.isatty()),
    ):
        answer = arguments.run(arguments)
    text = strict_json(answer.data) if arguments.json else "\n".join(answer.lines)
    return _write(text + "\n") or (0 if answer.passed else _FAILED)


def _write(text: str) -> int:
    """Write to stdout, and return the exit status."""
    try:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        print(text, end="", flush=True)
    except OSError as error:
        # Python would flush again when it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return _PIPE_CLOSED
        raise OutputError(f"cannot write the output: {error.strerror}") from error
    return 0


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep what a solver prints, from Python, native code or a worker, out of the JSON."""
    saved = os.dup(1)
    try:
        os.dup2(2, 1)
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
