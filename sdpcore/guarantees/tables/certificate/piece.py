"""Table laws for all the parts of a problem, and the risk that they prove together."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, ClassVar

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.errors import CertificateError
from sdpcore.guarantees.tables.certificate.enclosing import classify
from sdpcore.guarantees.tables.certificate.law import CELLS_PER_TILE, TableLaw, index_grid
from sdpcore.guarantees.tables.certificate.part import cut_part, limits_on, why_not_a_product
from sdpcore.guarantees.tables.certificate.risks import highest_corners, start_risks
from sdpcore.guarantees.tables.certificate.storage import PartLaws, write_laws
from sdpcore.model.allowance import is_admissible
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set


@dataclass(frozen=True, eq=False)
class TablePiece:
    """The laws are the whole certificate: the risks are computed from them and the problem.

    Attributes
    ----------
    known : list of ndarray, or None
        Each part's result of `start_risks`, if the search has just computed it.
    """

    kind: ClassVar[str] = "tables"
    problem: ReachAvoid
    laws: PartLaws
    known: list[Floats] | None = field(default=None, repr=False)

    @cached_property
    def _start_risks(self) -> list[Floats]:
        return _checked_risks(self.problem, self.laws) if self.known is None else self.known

    def risks(self, states: Floats) -> Floats:
        pairs = zip(self.laws, self._start_risks, strict=True)
        return _any_fails([_at(law, risks, states[:, s.states]) for (s, law), risks in pairs])

    def worst_risk(self, region: Set) -> float:
        lower, upper = region.bounding_box()
        worst = []
        for (share, law), risks in zip(self.laws, self._start_risks, strict=True):
            corners = np.array(list(product(*((lower[i], upper[i]) for i in share.states))))
            # The window is convex, so it holds the box if it holds the corners.
            if not law.locate(corners, 0)[2].all():
                return 1.0
            first, shape = law.window(0)
            tiles = CELLS_PER_TILE * (index_grid(shape) + first)
            cells = tiles[:, None] + index_grid((CELLS_PER_TILE,) * len(shape)) + 0.5
            centres = law.origin + cells.reshape(-1, len(shape)) @ law.basis.T
            outside = classify(limits_on(region, share.states), centres, law.basis / 2)[1]
            half = np.abs(law.basis).sum(axis=1) * 0.501
            outside |= ((centres + half < corners[0]) | (centres - half > corners[-1])).any(axis=1)
            highest = highest_corners(risks).ravel()[~outside].max(initial=0)
            worst.append(np.array([highest * (1 + 16 * EPS)]))
        return float(_any_fails(worst)[0])

    def verify(self, problem: ReachAvoid) -> None:
        again = _checked_risks(problem, self.laws)
        for used, proved in zip(self._start_risks, again, strict=True):
            # Far less than the rounding factor that each step has to spare.
            if not (proved <= used * (1 + 1e-7)).all():
                raise CertificateError("tables: the risks in use are below those of this problem")

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, **write_laws(self.laws)}


def check_inputs(problem: ReachAvoid, laws: PartLaws) -> None:
    """Raise `CertificateError` unless the laws' inputs are admissible in every combination."""
    if reason := why_not_a_product(problem, [share for share, _ in laws]):
        raise CertificateError(f"tables: {reason}")
    for step in range(len(laws[0][1].steps) if problem.n_inputs else 0):
        # The input set is a product, so it is enough to vary one part at a time.
        base = np.zeros(problem.n_inputs)
        for share, law in laws:
            base[list(share.inputs)] = law.steps[step].inputs[0]
        for share, law in laws:
            inputs = np.tile(base, (len(law.steps[step].inputs), 1))
            inputs[:, list(share.inputs)] = law.steps[step].inputs
            if not is_admissible(problem.inputs_at(step), inputs).all():
                raise CertificateError(f"tables: an input of step {step} is not admissible")


def _checked_risks(problem: ReachAvoid, laws: PartLaws) -> list[Floats]:
    check_inputs(problem, laws)
    done: dict[tuple[int, bytes], Floats] = {}
    results = []
    for share, law in laws:
        part = cut_part(problem, share, len(law.steps))
        if (key := (id(law), part.fingerprint)) not in done:
            done[key] = start_risks(part, law)
        results.append(done[key])
    return results


def _at(law: TableLaw, risks: Floats, states: Floats) -> Floats:
    """The interpolant of the tile whose input the law gives."""
    tiles, within, inside = law.locate(states, 0)
    within = np.clip(within, 0, CELLS_PER_TILE)
    cells = np.minimum(within.astype(np.intp), CELLS_PER_TILE - 1)
    flat, values = np.ravel_multi_index(tuple(tiles.T), law.window(0)[1]), np.zeros(len(states))
    for corner in product((0, 1), repeat=states.shape[1]):
        weights = np.where(corner, within - cells, 1 - (within - cells)).prod(axis=1)
        values += weights * risks[(flat, *(cells + corner).T)]
    return np.where(inside, values, 1.0)


def _any_fails(risks: list[Floats]) -> Floats:
    """``1 − Π (1 − risk)``, as a sum of terms that are not negative."""
    total = np.zeros_like(risks[0])
    for each in risks:
        total = np.minimum((total + np.minimum(each, 1) * (1 - total)) * (1 + 8 * EPS), 1)
    return total
