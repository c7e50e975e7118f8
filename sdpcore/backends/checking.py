"""From what a solver claims to what our own residuals bear out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf, nan
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends.base import Backend, Solution, Status
from sdpcore.sdp.cones import geometry
from sdpcore.sdp.program import Program
from sdpcore.sdp.residuals import Judge, Residuals

TOLERANCE = 1e-6
# The gap sums the errors of all rows, and so is allowed this many times the tolerance.
_GAP_FACTOR = 10
SETTLED = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


class Duals(list[Floats]):
    """One symmetric matrix Z ⪰ 0 per semidefinite block, with the other multipliers beside them.

    For an `lmi` the Lagrangian is ``cost·x - Σ ⟨Z, F(x)⟩ + ν·(A x - b) + λ·(G x - h)``.

    Attributes
    ----------
    equalities, inequalities : ndarray
        ν, and λ >= 0.
    second_order : list of ndarray
    exponential : ndarray, shape (cones, 3)
    """

    def __init__(self, program: Program, z: Floats) -> None:
        cones = program.cones
        super().__init__(geometry(cones).dual_matrices(cones, z))
        end = cones.zero + cones.nonnegative
        self.equalities, self.inequalities = z[: cones.zero], z[cones.zero : end]
        self.second_order = []
        for size in cones.second_order:
            self.second_order.append(z[end : end + size])
            end += size
        self.exponential = z[cones.block_starts[-1] :].reshape(-1, 3)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheckedSolution(Solution):
    """The result of `solve`: a `Solution` whose status is ours, not the solver's.

    ``solution[name]`` is the value of a named variable, in its own shape.

    Attributes
    ----------
    status : Status
        ``"optimal"``, ``"infeasible"`` or ``"unbounded"`` only if `residuals` bear it out.
        Otherwise ``"inaccurate"``, ``"limit"`` or ``"error"``, and `message` says why.
    claim : Status
        What the solver said.
    backend : str
    program : Program
    residuals : Residuals
    objective : float
        At `x`. Infinite if infeasible or unbounded; NaN if there is no point.
    duals : Duals or None
        If infeasible, the certificate.
    """

    claim: Status
    backend: str
    program: Program
    residuals: Residuals

    @property
    def objective(self) -> float:
        if self.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return inf if (self.status is Status.INFEASIBLE) != self.program.maximise else -inf
        return nan if self.x is None else self.program.objective(self.x)

    @property
    def duals(self) -> Duals | None:
        return None if self.z is None else Duals(self.program, self.z)

    def __getitem__(self, name: str) -> Any:
        indices = self.program.variables[name]
        return None if self.x is None else self.x[indices]

    def to_dict(self) -> dict[str, Any]:
        """The answer without its vectors, as plain data, with None for what is not finite."""
        return {
            "name": self.program.name,
            "backend": self.backend,
            "status": self.status.value,
            "claim": self.claim.value,
            "objective": _plain(self.objective),
            "residuals": {key: _plain(value) for key, value in self.residuals._asdict().items()},
            "iterations": self.iterations,
            "build_time": self.build_time,
            "solve_time": self.solve_time,
            "message": self.message,
        }

    def __repr__(self) -> str:
        remark = "" if self.status in SETTLED else f": {self.message}"
        return f"Solution({self.status}, objective {self.objective:.7g}, {self.backend}{remark})"


def check(program: Program, claim: Solution, backend: Backend, tolerance: float) -> CheckedSolution:
    """Judge a back end's answer. It is asked for a feasible point too if it found a ray."""
    status, x, z, ray, message = claim.status, claim.x, None, None, claim.message
    residuals = Residuals()
    with np.errstate(all="ignore"):
        judge = Judge(program)
        if claim.status is Status.INFEASIBLE:
            error, z = judge.infeasibility(claim.z)
            residuals = Residuals(certificate=error)
        elif claim.status is Status.UNBOUNDED:
            error, ray = judge.unboundedness(claim.ray)
            residuals = Residuals(certificate=error)
        elif x is not None:
            residuals, z = judge.optimum(x, claim.z)

    if shortfall(residuals) <= tolerance:
        status = claim.status if x is None else Status.OPTIMAL
    elif claim.status in SETTLED:
        status = Status.INACCURATE
        message = f"{backend.name} said {claim.status}, but {_objection(claim, residuals)}"
    checked = CheckedSolution(
        status,
        x,
        claim.iterations,
        claim.build_time,
        claim.solve_time,
        message,
        z=z,
        ray=ray,
        claim=claim.status,
        backend=backend.name,
        program=program,
        residuals=residuals,
    )
    return _if_feasible(checked, backend, tolerance) if status is Status.UNBOUNDED else checked


def shortfall(residuals: Residuals) -> float:
    """The least tolerance at which these residuals pass."""
    primal, dual, gap, certificate = residuals
    return min(max(primal, dual, gap / _GAP_FACTOR), certificate)


def best_of(solutions: Iterable[CheckedSolution]) -> CheckedSolution:
    """The first answer that is settled, or else the one that comes nearest."""
    seen = []
    for solution in solutions:
        if solution.status in SETTLED:
            return solution
        seen.append(solution)
    return min(seen, key=lambda each: (shortfall(each.residuals), each.status is Status.ERROR))


def _if_feasible(solution: CheckedSolution, backend: Backend, tolerance: float) -> CheckedSolution:
    """A ray shows a program to be unbounded only if it has a feasible point."""
    program = solution.program
    costless = replace(program, cost=np.zeros(len(program.cost)))
    found = check(costless, backend.solve(costless), backend, tolerance)
    if found.status is Status.OPTIMAL:
        residuals = solution.residuals._replace(primal=found.residuals.primal)
        return replace(solution, residuals=residuals)
    if found.status is Status.INFEASIBLE:
        return replace(found, program=program, claim=solution.claim)
    message = f"{backend.name} found an improving ray, but no feasible point"
    return replace(solution, status=Status.INACCURATE, message=message)


def _objection(claim: Solution, residuals: Residuals) -> str:
    if claim.status is not Status.OPTIMAL:
        if claim.z is None and claim.ray is None:
            return "gave no certificate"
        return f"its certificate is off by {residuals.certificate:.1e}"
    if claim.x is None:
        return "gave no point"
    if claim.z is None:
        return f"gave no duals; the primal residual is {residuals.primal:.1e}"
    return "the residuals are primal {:.1e}, dual {:.1e}, gap {:.1e}".format(*residuals[:3])


def _plain(value: float) -> float | None:
    return value if abs(value) < inf else None
