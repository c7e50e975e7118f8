"""The aimed block: X and X̄ with the Schur complement taken, and the exact objective.

Each term has its own coordinates ``[ξ;1] = J [η;1]``, in which its measure ν is N(δ, I), and the
unknown is ``h = Jᵀ H J`` with top-left part h°. The integral of the term over ν is at most
``exp(-½ (q + |δ|² + logdet(I + h°)))``:

    maximise q + logdet(I + h°)   subject to the two conditions of the check,
    h + [I, -δ; -δᵀ, -q] ⪰ 0,   h° ⪰ 0,   tr h° <= 100 n

The plain form leaves out the log-determinant, and with it the exponential cones.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.bounds.lmi.certificate.conditions import Conditions, Expectation, Proof
from sdpcore.bounds.lmi.reduction import convexified, kept_states, project, relevant_first
from sdpcore.bounds.lmi.repair import Repaired, repair
from sdpcore.bounds.lmi.template import (
    DEEPEST_EXPONENT,
    Blocks,
    LmiTemplate,
    block_rows,
    from_entries,
)
from sdpcore.scaled.steps import StepData, lift
from sdpcore.sdp.packing import pack, positions, unpack
from sdpcore.sdp.program import Cones, Program

_MOST_CURVATURE = 100.0


class Aims(NamedTuple):
    """Where a batch of terms should be small. Each array runs over terms, then steps 0 to T.

    ν has covariance ``roots rootsᵀ`` and mean ``states + roots offsets``. `states` and `inputs`
    are the likeliest successful run; blocks are centred on it, since there all sets are near.
    """

    states: Floats
    inputs: Floats
    roots: Floats
    offsets: Floats


class _Own(NamedTuple):
    """A step over η: conditions, δ, the map from ξ, and what each inequality was multiplied by."""

    conditions: Conditions
    offsets: Floats
    to_own: Floats
    running_factors: Floats
    goal_factors: Floats
    counted_loss: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class AimedFormulation:
    """Compiles the aimed block for a batch of terms."""

    aims: Aims
    exponential_cones: bool

    @property
    def name(self) -> str:
        return "aimed" if self.exponential_cones else "plain"

    def compile(self, step: int, step_data: StepData, conditions: Conditions) -> Blocks:
        coordinates = self._coordinates(step, conditions)
        own, offsets, to_own, running_factors, goal_factors, counted_loss = coordinates
        count, n = offsets.shape
        order, counts = own.running.shape[-1], step_data.multiplier_counts
        template = _template(n, order, counts, step_data.goal is not None, self.exponential_cones)
        pattern, cost, coefficients = template.with_multipliers(own.running, own.goal)
        constants = template.program.constant[None].repeat(count, axis=0)
        constants[:, block_rows(pattern.cones, 0)[:n, n]] = -offsets
        if own.expectation is not None:
            constants[:, template.running_rows] = pack(own.expectation.matrices)
        if own.goal is not None:
            constants[:, template.goal_rows[-1]] = own.goal_level

        def read(answers: Floats) -> Repaired:
            # The solver's error is small in its own coordinates, so it is cheapest to mend there.
            # The second repair, in scaled coordinates, is what counts; it meets only rounding.
            first = repair(
                own, Proof(unpack(answers, n + 1), *template.multipliers(answers, counts))
            )
            h, tau, rho = first.proof
            H = unpack(pack(to_own.swapaxes(1, 2) @ h @ to_own), step_data.states + 1)
            second = repair(
                conditions, Proof(H, tau * running_factors[:, None], rho * goal_factors)
            )
            loss = first.loss + np.maximum(second.loss - counted_loss, 0)
            return Repaired(second.proof, first.violation, loss)

        return Blocks(
            [Program(pattern, cost, *each) for each in zip(coefficients, constants, strict=True)],
            read,
            template,
        )

    def _coordinates(self, step: int, conditions: Conditions) -> _Own:
        count, _, n = self.aims.states.shape
        J = np.zeros((count, n + 1, n + 1))
        J[:, :n, :n], J[:, :n, n] = self.aims.roots[:, step], self.aims.states[:, step]
        J[:, n, n] = 1
        kept = kept_states(n)
        if kept == n:
            return _in_own_coordinates(conditions, J, self.aims.offsets[:, step])
        conditions, counted_loss = convexified(conditions, n)
        own = _in_own_coordinates(conditions, J, self.aims.offsets[:, step])
        rotations = relevant_first(own.conditions, n)
        J[:, :n, :n] = J[:, :n, :n] @ rotations
        own = _in_own_coordinates(conditions, J, (own.offsets[:, None] @ rotations)[:, 0])
        shadows, has_running, has_goal = project(own.conditions, n)
        return _Own(
            shadows,
            own.offsets[:, :kept],
            own.to_own[:, np.r_[:kept, n]],
            own.running_factors * has_running,
            own.goal_factors * has_goal,
            counted_loss,
        )


def _in_own_coordinates(conditions: Conditions, J: Floats, offsets: Floats) -> _Own:
    n, order = J.shape[1] - 1, conditions.running.shape[-1]
    Jz = np.eye(order)[None].repeat(len(J), axis=0)
    Jz[:, :n, :n], Jz[:, :n, -1] = J[:, :n, :n], J[:, :n, n]

    def moved(matrices: Floats, basis: Floats) -> Floats:
        return basis.swapaxes(1, 2)[:, None] @ matrices @ basis[:, None]

    def levelled(matrices: Floats) -> tuple[Floats, Floats]:
        factors = 1 / np.maximum(np.abs(matrices).max(axis=(2, 3)), 1e-100)
        return matrices * factors[..., None, None], factors

    running, running_factors = levelled(moved(conditions.running, Jz))
    goal, goal_factors = None, np.ones((len(J), 0))
    if conditions.goal is not None:
        goal, goal_factors = levelled(moved(conditions.goal, J))
    expectation = None
    if conditions.expectation is not None:
        G = moved(conditions.expectation.matrices, Jz)
        expectation = Expectation(G, np.abs(G).sum(axis=(2, 3)))
    own = Conditions(expectation, running, goal, conditions.goal_level)
    return _Own(own, offsets, np.asarray(np.linalg.inv(J), float), running_factors, goal_factors)


@lru_cache(maxsize=64)
def _template(
    n: int, order: int, counts: tuple[int, int, int], has_goal: bool, logdet: bool
) -> LmiTemplate:
    modes, running, goal = counts
    signs = modes * running + goal
    cones = Cones(
        nonnegative=signs + 2,
        semidefinite=(n + 1, n) + (order,) * modes + (n + 1,) * has_goal + (2 * n,) * logdet,
        exponential=n * logdet,
    )
    h = positions(n + 1)
    q = h[n, n] + 1
    top = pack(h[:n, :n])
    cost = np.zeros(q + 1 + (len(top) + n) * logdet)
    cost[q] = -1
    constant = np.zeros(cones.rows)
    constant[signs : signs + 2] = 1

    integral, curvature = block_rows(cones, 0), block_rows(cones, 1)
    constant[integral.diagonal()[:n]] = 1
    entries: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = [
        (signs, h.diagonal()[:n], -1 / (_MOST_CURVATURE * n)),
        (signs + 1, h[n, n], -1 / (2 * DEEPEST_EXPONENT)),
        (pack(integral), pack(h), 1),
        (integral[n, n], q, -1),
        (pack(curvature), top, 1),
    ]
    running_rows = np.array([pack(block_rows(cones, 2 + mode)) for mode in range(modes)])
    lifted = pack(lift(np.ones((n + 1, n + 1)), order - n - 1)) > 0
    entries += [(rows[lifted], pack(h), -1) for rows in running_rows]
    goal_rows = pack(block_rows(cones, 1 + modes + has_goal))
    if has_goal:
        entries.append((goal_rows, pack(h), -1))

    variables = {"h": h, "q": np.array(q)}
    if logdet:
        # logdet M >= Σ t if [M, Z; Zᵀ, diag Z] ⪰ 0 for a triangular Z with exp(t_i) <= Z_ii.
        factor = block_rows(cones, len(cones.semidefinite) - 1)
        Z, t = q + 1 + positions(n), q + 1 + len(top) + np.arange(n)
        exponential = cones.block_starts[-1] + 3 * np.arange(n)
        cost[t] = -1
        variables |= {"Z": pack(Z), "t": t}
        constant[factor.diagonal()[:n]] = constant[exponential + 1] = 1
        entries += [
            (pack(factor[:n, :n]), top, 1),
            (pack(factor[:n, n:]), pack(Z), 1),
            (factor.diagonal()[n:], Z.diagonal(), 1),
            (exponential, t, 1),
            (exponential + 2, Z.diagonal(), 1),
        ]
    return LmiTemplate(
        from_entries(cones, cost, constant, entries), running_rows, goal_rows, variables
    )
