"""The published recursion as a careful user would write it in CVXPY and in PICOS.

Both get the sets' inequalities ready made, compile one problem for the last step and one for all
others, and change only G between blocks. Neither checks or repairs its answers. CSDP is a command,
and is timed on SDPA files that are already written.
"""

import subprocess
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import picos

import sdpcore as sc
from sdpcore.arrays import Floats
from sdpcore.scaled.scaling import Scaling, fit_scaling
from sdpcore.scaled.steps import build_steps


class Term(NamedTuple):
    """``exp(y - ½ (x-mu)ᵀ sigma⁻¹ (x-mu))``."""

    y: float
    mu: Floats
    sigma: Floats


Block = Callable[[Floats | None], Term]


@dataclass(frozen=True)
class Data:
    """A time-invariant, first-hit problem with one mode, in sdpcore's coordinates."""

    scaling: Scaling
    horizon: int
    F: Floats
    W: Floats
    running: Floats
    goal: Floats

    @classmethod
    def of(cls, problem: sc.ReachAvoid) -> "Data":
        scaling = fit_scaling(problem)
        step_data = build_steps(problem, scaling)[0]
        assert step_data.dynamics is not None and step_data.goal is not None
        (F,), (L,) = step_data.dynamics.F[:, :-1], step_data.dynamics.L[:, :-1]
        return cls(scaling, problem.horizon, F, L @ L.T, step_data.running, step_data.goal)

    def expectation(self, term: Term) -> Floats:
        D, wider = self.F.copy(), term.sigma + self.W
        D[:, -1] -= term.mu
        G = D.T @ np.linalg.solve(wider, D)
        G[-1, -1] -= 2 * term.y + np.linalg.slogdet(term.sigma)[1] - np.linalg.slogdet(wider)[1]
        return (G + G.T) / 2

    def carry(self, block: Block, term: Term) -> Term:
        for _ in range(self.horizon):
            term = block(self.expectation(term))
        return term

    def values(self, terms: list[Term], states: Floats) -> Floats:
        total = np.zeros(len(states))
        for y, mu, sigma in terms:
            offsets = self.scaling.normalise(states) - mu
            total += np.exp(y - (offsets * np.linalg.solve(sigma, offsets.T).T).sum(axis=1) / 2)
        return total


def as_terms(matrices: Floats) -> list[Term]:
    """sdpcore's terms in the peers' form, so that all can start from the same cover."""
    terms = []
    for H in matrices:
        sigma = np.linalg.inv(H[:-1, :-1])
        mu = -sigma @ H[:-1, -1]
        terms.append(Term(-(H[-1, -1] + mu @ H[:-1, -1]) / 2, mu, sigma))
    return terms


def _corner(order: int) -> Floats:
    return np.diag(np.eye(order)[-1])


def cvxpy_block(data: Data, summed: int, last: bool) -> Block:
    n, order = data.F.shape
    y, mu, sigma = cp.Variable(), cp.Variable((n, 1)), cp.Variable((n, n), symmetric=True)
    G = cp.Parameter((order, order), symmetric=True)

    def dominates(base: Any, inequalities: Floats) -> Any:
        count, size, _ = inequalities.shape
        weighted = inequalities.reshape(count, -1).T @ cp.Variable(count, nonneg=True)
        corner = base + 2 * y * _corner(size) - cp.reshape(weighted, (size, size), order="F")
        N = cp.hstack([np.eye(n, size - 1), -mu])
        return cp.bmat([[sigma, N], [N.T, corner]]) >> 0

    constraints = [dominates(2 * np.log(summed) * _corner(n + 1), data.goal)]
    if not last:
        constraints.append(dominates(G, data.running))
    problem = cp.Problem(cp.Minimize(y + cp.trace(sigma) / 2), constraints)

    def solve(expectation: Floats | None) -> Term:
        if expectation is not None:
            G.value = expectation
        problem.solve(solver=cp.CLARABEL, max_threads=1)
        return Term(float(y.value), mu.value[:, 0], sigma.value)

    return solve


def picos_block(data: Data, summed: int, last: bool) -> Block:
    """PICOS has no parameters, so X is replaced for each block while the rest stays."""
    n = len(data.F)
    y, mu = picos.RealVariable("y"), picos.RealVariable("mu", n)
    sigma = picos.SymmetricVariable("sigma", n)

    def matrix(name: str, inequalities: Floats) -> Any:
        count, size, _ = inequalities.shape
        weights = picos.RealVariable(name, count, lower=0)
        weighted = picos.Constant(inequalities.reshape(count, -1).T) * weights
        corner = 2 * y * picos.Constant(_corner(size)) - weighted.reshaped((size, size))
        N = picos.Constant(np.eye(n, size - 1)) & -mu
        return picos.block([[sigma, N], [N.T, corner]])

    problem = picos.Problem()
    problem.minimize = y + picos.trace(sigma) / 2
    level = picos.Constant(2 * np.log(summed) * _corner(2 * n + 1))
    problem.add_constraint(matrix("rho", data.goal) + level >> 0)
    X = None if last else matrix("tau", data.running)

    def solve(expectation: Floats | None) -> Term:
        if expectation is not None:
            if len(problem.constraints) > 1:
                problem.remove_constraint(1)
            problem.add_constraint(X + picos.Constant(np.pad(expectation, (n, 0))) >> 0)
        problem.solve(solver="cvxopt", duals=False, primals=None)
        return Term(y.value, np.ravel(mu.np), np.reshape(sigma.np, (n, n)))

    return solve


def one_term(data: Data, make_block: Callable[[Data, int, bool], Block]) -> Term:
    """Build both problems and run the whole recursion."""
    return data.carry(make_block(data, 1, False), make_block(data, 1, True)(None))


def with_csdp(files: Iterable[Path]) -> list[float]:
    """Each file's optimal value."""
    values = []
    for file in files:
        done = subprocess.run(["csdp", file], capture_output=True, text=True, cwd=file.parent)
        values.append(float(done.stdout.partition("Dual objective value:")[2].split()[0]))
    return values
