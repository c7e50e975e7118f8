"""The semidefinite programs that a bound solves, with their variables named."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.backends import BackendChoice, SolverChain, resolve
from sdpcore.bounds.lmi.attempts import Step
from sdpcore.bounds.lmi.certificate.terms import Terms
from sdpcore.bounds.upper import Request, Seed, make_request, require_blocks, warn_of_trouble
from sdpcore.model.problem import ReachAvoid
from sdpcore.output import file_stem
from sdpcore.sdp.program import Program

# `auto` itself may solve no block. Where blocks are asked for, it stands for this many chains.
_AUTO_CHAINS = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BlockProgram(Program):
    """The program of one term at one step, in the bound's scaled coordinates.

    In the form ``"published"`` its blocks are the paper's X for each mode, then X̄, and its
    `variables` are ``y``, ``mu``, ``Sigma``, ``tau`` and ``rho``. The last step has no X, and a
    step with no target no X̄.

    Attributes
    ----------
    method : str
    form : {"published", "aimed", "plain"}
    term, step : int
    origin, scale : ndarray, shape (n,), or None
        A state is ``origin + scale * ξ``, for ξ in the scaled coordinates.
    """

    method: str
    form: str
    term: int
    step: int
    origin: Floats | None = None
    scale: Floats | None = None


def blocks(
    problem: ReachAvoid,
    method: str = "sum",
    *,
    terms: int | None = None,
    at: ArrayLike | None = None,
    backend: BackendChoice = "auto",
    fallback: bool = True,
    solver_options: Mapping[str, Any] | None = None,
    rng: Seed = 0,
) -> list[BlockProgram]:
    """Run a method, and return the programs that it solved, from the last step to the first.

    Parameters
    ----------
    problem : ReachAvoid
    method : {"sum", "chains"}
    terms, at, backend, fallback, solver_options, rng
        As for `upper_bound`. Each program depends on the answer to the one before it.

    Returns
    -------
    list of BlockProgram
        Each is a `Program` with `variables`, `term` and `step`.

    Examples
    --------
    >>> import sdpcore as sc
    >>> program = sc.blocks(sc.example("ball-2x1"))[-1]
    >>> program.step, list(program.variables)
    (0, ['y', 'mu', 'Sigma', 'tau', 'rho'])
    >>> sc.solve(program)["Sigma"].shape
    (2, 2)
    """
    solver_chain = resolve(backend, fallback, solver_options)
    request = block_request(problem, method, terms, at, solver_chain, rng)
    found: list[BlockProgram] = []
    bound = request.run(observe=lambda step: found.extend(programs_of(problem, step, True)))
    warn_of_trouble([bound], solver_chain)
    scaling = next((p.scaling for p in bound.pieces if isinstance(p, Terms)), None)
    if scaling is None:
        return found
    return [replace(each, origin=scaling.origin, scale=scaling.scale) for each in found]


def block_request(
    problem: ReachAvoid,
    method: str,
    terms: int | None,
    at: ArrayLike | None,
    solver_chain: SolverChain,
    rng: Seed,
) -> Request:
    """The checked arguments of a run whose blocks are wanted."""
    if isinstance(method, str) and method == "auto":
        method, terms = "chains", _AUTO_CHAINS if terms is None and at is None else terms
    request = make_request(problem, method, terms, at, solver_chain, rng)
    require_blocks(request)
    return request


def block_name(problem: ReachAvoid, step: Step, place: int) -> str:
    return f"{file_stem(problem.name or '')}-{step.method}-{step.terms[place]}-step-{step.index}"


def programs_of(problem: ReachAvoid, step: Step, exponential_cones: bool) -> Iterator[BlockProgram]:
    """A step's programs, in the tightest form that is open with or without those cones."""
    form = step.first_form(exponential_cones)
    programs, _, template = step.compile(form)
    counts = step.step_data.multiplier_counts
    for place in step.solvable():
        program = programs[place]
        yield BlockProgram(
            program.pattern,
            program.cost.copy(),
            program.coefficients.copy(),
            program.constant.copy(),
            name=block_name(problem, step, place),
            variables={} if template is None else template.named_variables(counts),
            method=step.method,
            form=form.name,
            term=step.terms[place],
            step=step.index,
        )
