"""The published blocks X and X̄, over the term ``exp(ŷ - ½ (ξ-μ̂)ᵀ Σ̂⁻¹ (ξ-μ̂))``.

    minimise ŷ + ½ tr Σ̂   over ŷ, μ̂, Σ̂, τ >= 0, ρ >= 0

    X = [ Σ̂   N                  ] ⪰ 0 for each mode,   N = [I, 0, -μ̂]
        [ Nᵀ  G + 2ŷ eeᵀ - Σ τ Q ]

    X̄ = [ Σ̂   N̄                         ] ⪰ 0,          N̄ = [I, -μ̂]
        [ N̄ᵀ  2(ŷ + log M) eeᵀ - Σ ρ R ]

Only G differs between terms and steps, so only the program's constant changes.
"""

from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.bounds.lmi.certificate.conditions import Conditions, Proof
from sdpcore.bounds.lmi.repair import Repaired, repair
from sdpcore.bounds.lmi.template import (
    DEEPEST_EXPONENT,
    Blocks,
    LmiTemplate,
    block_rows,
    from_entries,
)
from sdpcore.scaled.steps import StepData
from sdpcore.sdp.packing import pack, positions, unpack
from sdpcore.sdp.program import Cones, Pattern, Program


class PublishedFormulation:
    """Compiles X and X̄ for a batch of `count` terms, once per distinct step.

    Rows and columns of both are scaled so that a term of this `width` has entries of order one.
    That changes no optimum, and saves solvers about a fifth of their iterations.
    """

    name: ClassVar[str] = "published"
    exponential_cones: ClassVar[bool] = False

    def __init__(self, count: int, width: float) -> None:
        self._count, self._width = count, width
        self._compiled: dict[StepData, tuple[LmiTemplate, Pattern, Floats, Floats, Floats]] = {}

    def compile(self, step: int, step_data: StepData, conditions: Conditions) -> Blocks:
        n, counts = step_data.states, step_data.multiplier_counts
        if step_data not in self._compiled:
            goal = None if step_data.goal is None else step_data.goal[None]
            template = _template(n, step_data.running.shape[-1], counts, goal is not None)
            pattern, cost, coefficients = template.with_multipliers(step_data.running[None], goal)
            scales = self._width ** _powers(pattern.cones, n)
            coefficients = coefficients[0] * scales[pattern.indices]
            # Each multiplier's sign row, first in its column, takes the size of the rest.
            signs = pattern.indptr[template.program.pattern.variables : -1]
            coefficients[signs] = 0
            coefficients[signs] = np.maximum.reduceat(np.abs(coefficients), signs)
            self._compiled[step_data] = template, pattern, cost, coefficients, scales
        template, pattern, cost, coefficients, scales = self._compiled[step_data]

        constants = template.program.constant[None].repeat(self._count, axis=0)
        if conditions.expectation is not None:
            constants[:, template.running_rows] = pack(conditions.expectation.matrices)
        if step_data.goal is not None:
            constants[:, template.goal_rows[-1]] = conditions.goal_level
        constants *= scales

        def read(answers: Floats) -> Repaired:
            return repair(
                conditions, Proof(_terms(answers, n), *template.multipliers(answers, counts))
            )

        programs = [Program(pattern, cost, coefficients, each) for each in constants]
        return Blocks(programs, read, template)


@lru_cache(maxsize=64)
def _template(n: int, order: int, counts: tuple[int, int, int], has_goal: bool) -> LmiTemplate:
    modes, running, goal = counts
    signs = modes * running + goal
    cones = Cones(
        nonnegative=signs + 1, semidefinite=(n + order,) * modes + (2 * n + 1,) * has_goal
    )
    y, mu, sigma = 0, 1 + np.arange(n), 1 + n + positions(n)

    cost = np.zeros(sigma.max() + 1)
    cost[y], cost[sigma.diagonal()] = 1, 0.5
    constant = np.zeros(cones.rows)
    constant[signs] = 1
    entries: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = [(signs, y, 1 / DEEPEST_EXPONENT)]
    corners = []
    for block in range(len(cones.semidefinite)):
        X = block_rows(cones, block)
        entries += [(pack(X[:n, :n]), pack(sigma), 1), (X[:n, -1], mu, -1), (X[-1, -1], y, 2)]
        constant[X[:n, n : 2 * n].diagonal()] = 1
        corners.append(pack(X[n:, n:]))
    program = from_entries(cones, cost, constant, entries)
    variables = {"y": np.array(y), "mu": mu, "Sigma": sigma}
    return LmiTemplate(program, np.array(corners[:modes]), corners[-1], variables)


@lru_cache(maxsize=64)
def _powers(cones: Cones, n: int) -> Floats:
    """Per row, the power of the width: -1 for each index into Σ̂, and +1 for each into ξ."""
    sides = (np.repeat([-1.0, 1.0, 0.0], [n, n, order - 2 * n]) for order in cones.semidefinite)
    return np.concatenate([np.zeros(cones.nonnegative), *(pack(s + s[:, None]) for s in sides)])


def _terms(answers: Floats, n: int) -> Floats:
    """``H = N̄ᵀ Σ̂⁻¹ N̄ - 2ŷ eeᵀ``. A solver that stopped early may leave Σ̂ singular."""
    sigma, N = unpack(answers[:, 1 + n :], n), np.zeros((len(answers), n, n + 1))
    N.reshape(len(N), -1)[:, :: n + 2] = 1
    N[..., n] = -answers[:, 1 : 1 + n]
    try:
        half = N.swapaxes(1, 2) @ np.linalg.solve(sigma, N) / 2
    except np.linalg.LinAlgError:
        half = N.swapaxes(1, 2) @ np.linalg.pinv(sigma) @ N / 2
    half[:, n, n] -= answers[:, 0]
    return half + half.swapaxes(1, 2)
