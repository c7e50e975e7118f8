"""Finding the multipliers that make support values tight. Nothing here needs to be trusted."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends import SolverChain
from sdpcore.bounds.slabs.certificate.boxes import CertifiedBox, axis_directions, proved_sides
from sdpcore.bounds.slabs.certificate.enclosure import BUILDING
from sdpcore.bounds.slabs.certificate.supports import multiplier_count, needs_box
from sdpcore.model.sets import Set
from sdpcore.scaled.scaling import LEAST_SCALE
from sdpcore.sdp.packing import pack
from sdpcore.sdp.program import Cones, assemble

_FAR = 1e6
_BOX_ROOM = 1e-3
# A floor under t, without which an empty set's program has no solution.
_DEEPEST_SUPPORT = 100.0
_ENTRIES_PER_PROGRAM = 20_000


class MultiplierFinder:
    """Solves once for each set and direction."""

    def __init__(self, solver_chain: SolverChain) -> None:
        self._backends = solver_chain.open()
        self._known: dict[int, dict[bytes, Floats]] = {}
        self._boxes: dict[int, CertifiedBox] = {}

    def box(self, region: Set) -> CertifiedBox | None:
        """The set's bounding box with a little room, less the sides that cannot be proved."""
        if not needs_box(region):
            return None
        if id(region) not in self._boxes:
            self._boxes[id(region)] = self._find_box(region)
        return self._boxes[id(region)]

    def _find_box(self, region: Set) -> CertifiedBox:
        n, (centre, scale), (lower, upper) = (
            region.dim,
            local_scaling(region),
            region.bounding_box(),
        )
        reach = np.maximum(np.column_stack([centre - lower, upper - centre]), 0)
        reach += (_BOX_ROOM * scale + 1e-9 * (np.abs(centre) + scale.max()))[:, None]
        reach[~(reach < 1e90)] = np.inf
        found = self.multipliers(region, axis_directions(n)) * np.isfinite(reach).reshape(-1, 1)
        if len(region.constraints().quadratics):
            # A little of every side's weights makes each sum strictly concave.
            scales = np.repeat(scale, 2)[:, None]
            found[:, :-n] += 1e-6 * scales * (found[:, :-n] / scales).mean(axis=0)
            found = storable(found)
        # A side that the multipliers do not reach may hold further out.
        for growth in (4.0, 4.0, *[np.inf] * (2 * n + 1)):
            certified = CertifiedBox(centre, reach * [-1, 1], found.reshape(n, 2, found.shape[1]))
            failed = ~proved_sides(region, certified, BUILDING)
            if not failed.any():
                break
            reach[failed] *= growth
        return certified

    def multipliers(self, region: Set, directions: Floats) -> Floats:
        count = multiplier_count(region, needs_box(region))
        if not count or not len(directions):
            return np.zeros((len(directions), count))
        known = self._known.setdefault(id(region), {})
        keys = [row.tobytes() for row in directions]
        new = {key: row for key, row in zip(keys, directions, strict=True) if key not in known}
        if new:
            found = self._solve(region, np.array(list(new.values())))
            known.update(zip(new, storable(found), strict=True))
        return np.array([known[key] for key in keys])

    def _solve(self, region: Set, directions: Floats) -> Floats:
        limits = region.constraints()
        if limits.round is not None:
            return along_outputs(limits.output, directions)
        if len(limits.quadratics):
            return self._for_quadratics(region, directions)
        parts = min(
            len(directions) * limits.normals.size // _ENTRIES_PER_PROGRAM + 1, len(directions)
        )
        return np.vstack([_for_faces(region, part) for part in np.array_split(directions, parts)])

    def _for_quadratics(self, region: Set, directions: Floats) -> Floats:
        """Minimise t subject to ``t − d·y − Σ τ q(y) ≥ 0`` for all y; then the point of contact."""
        matrices = region.constraints().quadratics
        n, count = region.dim, len(matrices)
        centre, scale = local_scaling(region)
        change = np.block([[np.diag(scale), centre[:, None]], [np.zeros(n), np.ones(1)]])
        forms = change.T @ matrices @ change
        sizes = _positive(np.abs(forms).max(axis=(1, 2)))
        forms /= sizes[:, None, None]
        cones = Cones(nonnegative=count + 1, semidefinite=(n + 1,))
        matrix = np.zeros((cones.rows, count + 1))
        matrix[: count + 1], matrix[count + 1 :, :count] = np.eye(count + 1), -pack(forms).T
        matrix[-1, -1] = 1
        rows, columns = np.nonzero(matrix)
        cost, entries = np.eye(1, count + 1, count)[0], matrix[rows, columns]

        found = np.tile(np.r_[np.zeros(count), centre], (len(directions), 1))
        for row, direction in zip(found, directions * scale, strict=True):
            length = float(np.linalg.norm(direction)) or 1.0
            constant = np.zeros(cones.rows)
            constant[count] = _DEEPEST_SUPPORT
            constant[-n - 1 : -1] = -direction / length / 2
            program = assemble(cones, cost, constant, rows, columns, entries)
            answers = (backend.solve(program).x for backend in self._backends)
            answer = next((x for x in answers if x is not None), None)
            if answer is not None:
                weights = np.clip(answer[:count], 0, _FAR) * length
                form = np.tensordot(weights, forms, 1)
                slope = form[:n, n] + direction / 2
                contact = np.linalg.lstsq(-form[:n, :n], slope, rcond=1e-7)[0]
                row[:] = np.r_[weights / sizes, centre + scale * np.clip(contact, -2, 2)]
        return found


def along_outputs(output: Floats, directions: Floats) -> Floats:
    """For each direction d, the g that brings ``outputᵀ g`` nearest to it.

    It is exact for a row of `output`, and where the outputs are coordinates: on a cylinder, the
    least error makes the shadow infinite.
    """
    sizes = _positive(np.abs(output).max(axis=1))
    if ((output != 0).sum(axis=1) == 1).all() and ((output != 0).sum(axis=0) <= 1).all():
        return directions @ np.sign(output).T / sizes
    found = directions @ np.linalg.pinv(output / sizes[:, None]) / sizes
    for row, normal in enumerate(output):
        for sign in (1, -1):
            found[(directions == sign * normal).all(axis=1)] = sign * np.eye(len(output))[row]
    return found


def _for_faces(region: Set, directions: Floats) -> Floats:
    """The dual programs of all directions as one.

    What the faces cannot express is charged at a high price, so that it always has a solution.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    centre, scale = local_scaling(region)
    _, normals, offsets, *_ = region.constraints()
    sizes = _positive(np.linalg.norm(normals * scale, axis=1))
    lengths = _positive(np.linalg.norm(directions * scale, axis=1))[:, None]
    identity, count = np.eye(region.dim), len(directions)
    columns = np.hstack([(normals * scale).T / sizes, identity, -identity])
    cost = np.r_[(offsets - normals @ centre) / sizes, np.full(2 * region.dim, _FAR)]
    answer = linprog(
        np.tile(cost, count),
        A_eq=sparse.kron(sparse.identity(count), sparse.csr_matrix(columns), format="csr"),
        b_eq=(directions * scale / lengths).ravel(),
        bounds=(0, _FAR),
        method="highs-ds",
        options={"presolve": False},
    )
    if answer.x is None:
        return np.zeros((count, len(offsets)))
    weights = answer.x.reshape(count, -1)[:, : len(offsets)]
    # A direction along a face's normal needs its multiplier exactly, if the set is unbounded.
    fractions, exponents = np.frexp(np.where(weights > 1e-13, weights, 0) * lengths / sizes)
    return np.ldexp(np.round(fractions * 2**44), exponents - 44)


def local_scaling(region: Set) -> tuple[Floats, Floats]:
    """A centre and half widths that make the set of order one, as far as it is bounded."""
    lower, upper = region.bounding_box()
    bounded = np.isfinite(lower) & np.isfinite(upper)
    centre = (lower + upper) / 2
    if not bounded.all():
        centre = np.where(bounded, centre, region.inner_point())
    half_widths = np.where(bounded, (upper - lower) / 2, 1)
    return centre, np.where(half_widths > LEAST_SCALE, half_widths, 1.0)


def storable(multipliers: Floats) -> Floats:
    """Zero in place of any that is too large for a saved bound."""
    return np.where(np.abs(multipliers) < 1e90, multipliers, 0)


def _positive(sizes: Floats) -> Floats:
    return np.where(sizes > 0, sizes, 1.0)
