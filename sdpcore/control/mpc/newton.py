"""Improving many plans at once, inside the input sets, by a primal-dual barrier method."""

import numpy as np

from sdpcore.arrays import Bools, Floats
from sdpcore.control.mpc.chance import Chance
from sdpcore.control.mpc.forms import Forms, affine_row, overshoot
from sdpcore.control.mpc.shapes import InputShape
from sdpcore.model.geometry.batch_qp import solve

_MOST_STEPS = 12
# The barrier's weight starts here and falls by this factor a step, down to the last.
_FIRST_BARRIER, _FADE, _LAST_BARRIER = 0.1, 0.2, 1e-3
# A plan has settled when a step promises less than this share of its cost, or this one if the
# cost is hopeless.
_SETTLED, _SETTLED_IF_HOPELESS = 1e-3, 3e-2
HOPELESS = 10.0
_NEGLIGIBLE_COST = 1e-6
_TO_BOUNDARY = 0.97


class Newton:
    """Minimises a `Chance` over plans whose moves lie in the given input sets.

    The barrier on the first move fades. On later moves it stays at `reserve`, which holds back
    some of their authority for the feedback that will be needed by then.
    """

    def __init__(self, chance: Chance, moves: list[InputShape], reserve: float) -> None:
        m = len(moves[0].centre)
        self.chance, self._free = chance, m * len(moves)
        self._rows = np.append(np.arange(self._free), -1)
        flat, curved, labels = [], [], []
        for i, shape in enumerate(moves):
            pick = np.eye(self._free + 1)[[*range(i * m, (i + 1) * m), -1]]
            for Q in shape.matrices:
                normal = affine_row(Q)
                labels.append((normal is None, reserve if i else 0.0))
                if normal is None:
                    curved.append(pick.T @ Q @ pick)
                else:
                    flat.append(normal @ pick)
        self._limits = Forms(flat, curved, self._free, self._free + 1)
        self._reserve = np.reshape(sorted(labels, key=lambda label: label[0]), (-1, 2))[:, 1:]

    def improve(self, starts: Floats) -> Floats:
        """Return better plans for strictly admissible ones. Each stops when it has settled."""
        plans, live = starts.copy(), np.arange(starts.shape[1])
        multipliers = _FIRST_BARRIER / self._slacks(plans)[0]
        for count in range(_MOST_STEPS):
            barrier = np.maximum(max(_FIRST_BARRIER * _FADE**count, _LAST_BARRIER), self._reserve)
            step, multipliers, settled = self._step(plans[:, live], multipliers, barrier)
            going = ~settled | (count == 0)
            live, multipliers = live[going], multipliers[:, going]
            # A settled plan skips its step, which could cross a margin too narrow to have shown.
            plans[: self._free, live] += step[:, going]
            if not len(live):
                break
        return plans

    def _slacks(self, plans: Floats) -> tuple[Floats, Floats]:
        slacks, halves = self._limits.evaluate(plans[self._rows])
        return np.maximum(slacks, 1e-12), halves

    def _step(
        self, plans: Floats, multipliers: Floats, barrier: Floats
    ) -> tuple[Floats, Floats, Bools]:
        """A step, the new multipliers, and whether further steps would be wasted."""
        limits = self._limits
        cost, gradient, hessian = self.chance.derivatives(plans)
        # About what one standard deviation of margin is worth, for a sure or a hopeless plan alike.
        unit = cost / np.sqrt(1 + cost) + _NEGLIGIBLE_COST
        slacks, halves = self._slacks(plans)
        hessian += limits.curvature(halves, multipliers * unit, multipliers * unit / slacks)
        diagonal = np.einsum("Nii->Ni", hessian)
        diagonal += 1e-11 * diagonal.sum(axis=1, keepdims=True) + 1e-9 * unit[:, None]
        carried = limits.gradient(halves, barrier * unit / slacks) - gradient
        step = solve(hessian, carried.T).T

        rates = limits.change(halves, step)
        if len(halves):
            moved = plans[self._rows]
            moved[:-1] += step
            bends = limits.evaluate(moved)[0] - slacks - rates
            excess = overshoot(_TO_BOUNDARY * slacks, rates, bends).max(axis=0, initial=1)
        else:
            excess = (rates / (-_TO_BOUNDARY * slacks)).max(axis=0, initial=1)
        multipliers = np.maximum((barrier - multipliers * rates) / slacks, multipliers / 10)
        gain = (carried * step).sum(axis=0) / (cost + _NEGLIGIBLE_COST)
        settled = gain < np.where(cost > HOPELESS, _SETTLED_IF_HOPELESS, _SETTLED)
        return step / excess, multipliers, settled
