"""From parsed arguments to what the library takes."""

import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from difflib import get_close_matches
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.cli.printing import counted, tell
from sdpcore.errors import BackendError, ProblemError
from sdpcore.examples import example, example_names
from sdpcore.io.problem_file import load_problem
from sdpcore.io.tables import load_states
from sdpcore.model import ReachAvoid
from sdpcore.model.checks.validation import as_step
from sdpcore.output import check_writable, file_identity
from sdpcore.scaled.scaling import fit_scaling, sample_states
from sdpcore.sdp.formats import is_program_file

_CONNECT_SECONDS = 10
_SAMPLES_SHOWN = 5


def open_problem(name: str) -> ReachAvoid:
    """Read the file of that name, or else the bundled example."""
    is_file = os.path.exists(name) and not os.path.isdir(name)
    if not is_file and name.lower() in example_names():
        return example(name)
    if is_file and is_program_file(name):
        raise ProblemError(
            f"PROBLEM: {name!r} is an SDP, not a reach-avoid problem; "
            "use 'sdpcore solve' or 'sdpcore compare'"
        )
    if os.path.exists(name):
        return load_problem(name)
    nearest = get_close_matches(name, example_names(), n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else "see 'sdpcore examples'"
    raise ProblemError(f"PROBLEM: there is no file or example {name!r}; {hint}")


def states_of(at: list[list[float]], problem: ReachAvoid) -> Floats:
    """The states given with --at, as an (N, n) array."""
    for state in at:
        if len(state) != problem.n_states:
            raise ProblemError(
                f"--at: this problem's state has {counted(problem.n_states, 'coordinate')}, "
                f"got {len(state)}"
            )
    return np.array(at).reshape(len(at), problem.n_states)


def query(arguments: Namespace, problem: ReachAvoid) -> tuple[Floats, int]:
    """The (N, n) states to report, those of --at and then those of --states, and the step."""
    states = states_of(arguments.at, problem)
    if arguments.states is not None:
        listed = load_states(arguments.states, problem.n_states, problem.state_names)
        states = np.vstack([states, listed])
    return states, as_step(vars(arguments).get("step") or 0, problem.horizon)


def some_states(problem: ReachAvoid) -> Floats:
    """A few round states, (N, n), for a user who has named none."""
    scaling = fit_scaling(problem)
    states = sample_states(problem, scaling, _SAMPLES_SHOWN, np.random.default_rng(0))
    decimals = (2 - np.floor(np.log10(scaling.scale))).astype(int).tolist()
    return np.array([list(map(round, state, decimals)) for state in states.tolist()])


def check_outputs(arguments: Namespace, *paths: str | None) -> None:
    """Refuse, before the work, a path that cannot be written or that is one of the inputs."""
    inputs = given(arguments, "problem", "states", "file", "policy").values()
    taken = {file_identity(path) for path in inputs if os.path.isfile(path)}
    for path in paths:
        if path is not None:
            check_writable(path)
            if file_identity(path) in taken:
                raise ProblemError(f"output: {path!r} is also an input or another output")
            taken.add(file_identity(path))


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those of the named flags that the user gave."""
    return {name: value for name in names if (value := vars(arguments).get(name)) is not None}


def keywords(arguments: Namespace, problem: ReachAvoid) -> dict[str, Any]:
    """The library's keywords for the flags given. The others keep the library's defaults."""
    found = given(
        arguments, "method", "terms", "tolerance", "backend", "fallback", "workers", "rng"
    )
    if vars(arguments).get("at"):
        found["at"] = states_of(arguments.at, problem)
    if vars(arguments).get("solver_option"):
        found["solver_options"] = dict(arguments.solver_option)
    return found


@contextmanager
def pool_keywords(arguments: Namespace) -> Iterator[dict[str, Any]]:
    """The keywords for progress and, while the block lasts, for the cluster."""
    progress = sys.stderr is not None and sys.stderr.isatty()
    if arguments.scheduler is None:
        yield {"progress": progress}
    else:
        with _cluster(arguments.scheduler) as executor:
            yield {"progress": progress, "executor": executor}


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    # After an address that it cannot use Dask hangs at exit, and an empty one starts a cluster.
    parts = re.fullmatch(r"(?:(?:tcp|tls|wss?)://)?(?:[\w.-]+|\[[\w:.%]+\]):(\d{1,5})", address)
    if parts is None or int(parts[1]) >= 2**16:
        raise ProblemError(
            f"--scheduler: expected an address such as tcp://HOST:PORT, got {address!r:.80}"
        )
    try:
        from distributed import Client, Security
    except ImportError:
        raise BackendError(
            '--scheduler needs Dask; run pip install ".[dask]" in sdpcore\'s source'
        ) from None
    try:
        secure = address.startswith(("tls://", "wss://"))
        if secure and Security().get_connection_args("client")["ssl_context"] is None:
            raise OSError("Dask's configuration names no TLS certificates")
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise BackendError(f"--scheduler: cannot connect to {address!r} ({error})") from error
    with closing(client):
        if not client.nthreads():
            tell("the cluster has no workers yet; waiting for one")
        yield client.get_executor()
