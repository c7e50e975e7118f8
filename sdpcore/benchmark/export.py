"""Write the blocks of a run as files for solver authors."""

import json
import os
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from sdpcore.backends import BackendChoice, Status, resolve
from sdpcore.backends.solving import solve
from sdpcore.benchmark.blocks import BlockProgram, block_request, programs_of
from sdpcore.bounds.lmi.attempts import Step
from sdpcore.bounds.upper import Seed, warn_of_trouble
from sdpcore.errors import OutputError, ProblemError
from sdpcore.model.problem import ReachAvoid
from sdpcore.output import FilePath, plain_text
from sdpcore.sdp.formats import as_format


def export(
    problem: ReachAvoid,
    directory: FilePath,
    *,
    format: str = "sdpa",
    method: str = "sum",
    terms: int | None = None,
    at: ArrayLike | None = None,
    backend: BackendChoice = "auto",
    fallback: bool = True,
    solver_options: Mapping[str, Any] | None = None,
    rng: Seed = 0,
) -> list[dict[str, Any]]:
    """Run a method, and write each of its `blocks` to a file in `directory`, with `index.json`.

    Parameters
    ----------
    problem : ReachAvoid
    directory : str or path
        Made if it is missing.
    format : {"sdpa", "cbf"}
        SDPA has no exponential cone, so it gets a chain's block in the plain form.
    method : {"sum", "chains"}
    terms, at, backend, fallback, solver_options, rng
        As for `upper_bound`.

    Returns
    -------
    list of dict
        The content of `index.json`. ``"objective"`` is the optimal value of the file as written,
        or None if no answer passed the check of `solve`.

    Examples
    --------
    >>> import tempfile, sdpcore as sc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sc.export(sc.example("ball-1x1"), folder)[0]["file"]
    'ball-1x1-sum-0-step-5.dat-s'
    """
    file_format = as_format(format)
    if not isinstance(directory, str | os.PathLike):
        raise ProblemError(f"directory: expected a folder name, got {type(directory).__name__}")
    solver_chain = resolve(backend, fallback, solver_options)
    request = block_request(problem, method, terms, at, solver_chain, rng)
    index: list[dict[str, Any]] = []

    def optimum(program: BlockProgram) -> float | None:
        solution = solve(program) if fallback else solve(program, backend, solver_options)
        return solution.objective if solution.status is Status.OPTIMAL else None

    def record(folder: Path, step: Step) -> None:
        for program in programs_of(problem, step, file_format.exponential_cones):
            name = program.name + file_format.suffixes[0]
            (folder / name).write_text(file_format.write(program), encoding="ascii")
            index.append(
                {
                    "file": name,
                    "objective": optimum(program),
                    "method": program.method,
                    "form": program.form,
                    "term": program.term,
                    "step": program.step,
                    "variables": len(program.cost),
                    "semidefinite": list(program.cones.semidefinite),
                }
            )

    try:
        target = Path(directory)
        target.mkdir(parents=True, exist_ok=True)
        # Files reach their places only when all are written, the index last.
        with tempfile.TemporaryDirectory(prefix=".sdpcore-", dir=target) as draft:
            bound = request.run(observe=partial(record, Path(draft)))
            Path(draft, "index.json").write_text(json.dumps(index, indent=1) + "\n", "ascii")
            for name in [*(entry["file"] for entry in index), "index.json"]:
                os.replace(Path(draft, name), target / name)
    except OSError as error:
        cause = error.strerror or error
        raise OutputError(f"cannot write to '{plain_text(str(directory))}': {cause}") from error
    warn_of_trouble([bound], solver_chain)
    return index
