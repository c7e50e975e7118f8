"""Write the blocks of a run as files for solver authors."""

import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from sdpcore.backends import resolve
from sdpcore.bounds.lmi.attempts import CONVERGED, Step
from sdpcore.bounds.upper import Seed, make_request, require_blocks, warn_of_trouble
from sdpcore.errors import OutputError, ProblemError
from sdpcore.model.problem import ReachAvoid
from sdpcore.output import FilePath, file_stem, plain_text
from sdpcore.sdp.formats.cbf_writer import format_cbf
from sdpcore.sdp.formats.sdpa_writer import format_sdpa

# Writer, file suffix, and whether the format has exponential cones.
_FORMATS = {"sdpa": (format_sdpa, ".dat-s", False), "cbf": (format_cbf, ".cbf", True)}
_ACCURATE = {
    "tol_gap_abs": 1e-8,
    "tol_gap_rel": 1e-8,
    "tol_feas": 1e-8,
    "iterative_refinement_enable": True,
}


def export(
    problem: ReachAvoid,
    directory: FilePath,
    *,
    format: str = "sdpa",
    method: str = "sum",
    terms: int | None = None,
    at: ArrayLike | None = None,
    backend: str = "auto",
    fallback: bool = True,
    solver_options: Mapping[str, Any] | None = None,
    rng: Seed = 0,
) -> list[dict[str, Any]]:
    """Run a method, and write each of its blocks to a file in `directory`, with `index.json`.

    `format` is ``"sdpa"`` or ``"cbf"``. SDPA has no exponential cone, so it gets a chain's block
    in the plain form. The other keywords are those of `upper_bound`.

    Returns
    -------
    list of dict
        The content of `index.json`. ``"objective"`` is the optimal value of the file as written,
        or None if it was not found.
    """
    if not isinstance(format, str) or format not in _FORMATS:
        raise ProblemError(f"format: {format!r} is not one of {', '.join(_FORMATS)}")
    if not isinstance(directory, str | os.PathLike):
        raise ProblemError(f"directory: expected a folder name, got {type(directory).__name__}")
    request = make_request(
        problem, method, terms, at, resolve(backend, fallback, solver_options), rng
    )
    require_blocks(request)
    write, suffix, exponential_cones = _FORMATS[format]
    solver_chain = request.options.solver_chain
    accurate = _ACCURATE | solver_chain.options.get("clarabel", {})
    solver_chain = replace(solver_chain, options=solver_chain.options | {"clarabel": accurate})
    judges, index = solver_chain.open(), list[dict[str, Any]]()

    def record(folder: Path, step: Step) -> None:
        form = step.first_form(exponential_cones)
        programs = step.compile(form).programs
        for place in step.solvable():
            program, term = programs[place], step.terms[place]
            name = f"{file_stem(problem.name or '')}-{step.method}-{term}-step-{step.index}{suffix}"
            (folder / name).write_text(write(program), encoding="ascii")
            able = (b for b in judges if b.exponential_cones or not form.exponential_cones)
            solutions = (judge.solve(program) for judge in able)
            x = next((each.x for each in solutions if each.status in CONVERGED), None)
            index.append(
                {
                    "file": name,
                    "objective": None if x is None else float(program.cost @ x),
                    "method": step.method,
                    "form": form.name,
                    "term": term,
                    "step": step.index,
                    "variables": len(program.cost),
                    "semidefinite": list(program.pattern.cones.semidefinite),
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
    warn_of_trouble([bound], request.options.solver_chain)
    return index
