"""A polytope of starts that reach a level: its vertices are found by bisection along rays."""

import itertools

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.guarantees.affine.certificate.limits import is_convex
from sdpcore.guarantees.affine.certificate.risk import RiskCheck
from sdpcore.guarantees.affine.coverage import design_for, far_apart
from sdpcore.guarantees.affine.piece import AffinePiece
from sdpcore.guarantees.affine.search.design import Design, nearest, refine
from sdpcore.guarantees.probes import window_of
from sdpcore.guarantees.protocol import GuaranteeContext

_MOST_AXES = 3
_PRECISION = 0.005
_MOST_HALVINGS = 22
_REFINEMENTS = 6
_RAYS_PER_ROUND = 32
# Refining ends once a round adds less than this share to the volume.
_LEAST_GAIN = 0.002


def can_be_polytope(context: GuaranteeContext) -> bool:
    """Whether the starts that one law serves form a convex set, in few enough dimensions."""
    problem = context.problem
    return (
        len(context.axes or range(problem.n_states)) <= _MOST_AXES
        and problem.objective != "first-hit"
        and not problem.obstacles
        and all(is_convex(-form) for form in problem.safe_at(0).constraints().quadratics)
    )


def law_for_polytope(context: GuaranteeContext, probes: Floats) -> AffinePiece | None:
    """A law whose anchors span a large polytope at the level; None if none was found."""
    from scipy.spatial import QhullError

    search = _RaySearch(context)
    centre = search.centre(probes)
    if centre is None:
        return None
    try:
        best = current = search.first_rays(centre)
        # The gains that suit the middle of the set are not those that push its edge outward.
        for _ in range(2):
            edge = current.only(current.losses > 0.1 * search.risk)
            if not len(edge.starts):
                break
            retuned = refine(edge.only(far_apart(edge.starts, 8)), 0.5).moved(centre.starts)
            if not search.reaches(retuned)[0]:
                break
            current = search.first_rays(retuned)
            if search.hull(current)[0] <= search.hull(best)[0]:
                break
            best = current
        for _ in range(_REFINEMENTS):
            volume, best = search.hull(best)[0], search.pushed_outward(best)
            if search.hull(best)[0] <= volume * (1 + _LEAST_GAIN):
                break
        if search.hull(best)[0] == 0:
            return None
    except QhullError:  # the set is flat
        return None
    piece = AffinePiece.from_design(best, hull=True)
    return piece if piece.certificate.hull_risk <= search.risk else None


class _RaySearch:
    def __init__(self, context: GuaranteeContext) -> None:
        assert context.level is not None
        self.risk = max(1 - context.level - 2 * EPS, 0)
        self._context, (self._lower, self._upper) = context, window_of(context)
        self._axes = list(context.axes or range(context.problem.n_states))
        self._widths = np.maximum(self._upper - self._lower, 1e-100)[self._axes]

    def centre(self, probes: Floats) -> Design | None:
        """A design for one start well inside the set."""
        context = self._context
        current = design_for(context.problem, context.seed, 0.3, probes.mean(axis=0)[None])
        if current is None:
            return None
        everywhere = current.moved(probes)
        best = np.argsort(everywhere.losses)[: max(int(self.reaches(everywhere).sum()), 1)]
        current = design_for(context.problem, context.seed, 1.0, probes[best].mean(axis=0)[None])
        return current if current is not None and self.reaches(current)[0] else None

    def reaches(self, design: Design, check: RiskCheck | None = None) -> np.ndarray:
        problem = self._context.problem
        check = check or RiskCheck(problem, design.law())
        good = problem.is_safe(design.starts, 0) & (design.losses < 15)
        # The margin lets the last check, which has other sizes, come out a little higher.
        good[good] = check.risks(design.starts[good], design.offsets[good]) <= self.risk * 0.999
        return good

    def first_rays(self, centre: Design) -> Design:
        """The furthest starts towards the window's corners, and points between them."""
        ticks = np.linspace(0, 1, 5 if len(self._axes) == 2 else 3)
        shares = np.array(list(itertools.product(ticks, repeat=len(self._axes))))
        shares = shares[((shares == 0) | (shares == 1)).any(axis=1)]
        ends = np.tile(self._lower, (len(shares), 1))
        ends[:, self._axes] += shares * self._widths
        return self._vertices(
            self._shoot(centre, np.repeat(centre.starts, len(ends), 0), ends, 1e-4)
        )

    def pushed_outward(self, current: Design) -> Design:
        """With more vertices, found from the middles of the largest faces along their normals."""
        if len(self._axes) == 1:
            return current
        _, faces, normals = self.hull(current)
        points = current.starts[faces][..., self._axes] / self._widths
        edges = points[:, 1:] - points[:, :1]
        largest = np.argsort(-np.linalg.det(edges @ edges.swapaxes(1, 2)))[:_RAYS_PER_ROUND]
        origins = np.clip(current.starts[faces[largest]].mean(axis=1), self._lower, self._upper)
        # A face is rarely further than its own length from the edge of the set.
        lengths = np.linalg.norm(edges[largest], axis=2).max(axis=1, keepdims=True)
        ends = origins.copy()
        ends[:, self._axes] += 0.6 * lengths * normals[largest] * self._widths
        return self._vertices(self._shoot(current, origins, ends, 1.0))

    def hull(self, design: Design) -> tuple[float, np.ndarray, Floats]:
        """Its share of the window, the indices of each face's vertices, and the faces' normals."""
        from scipy.spatial import ConvexHull

        points = (design.starts - self._lower)[:, self._axes] / self._widths
        if len(self._axes) == 1:
            ends = np.array([[points.argmin()], [points.argmax()]])
            return float(np.ptp(points)), ends, np.array([[-1.0], [1.0]])
        hull = ConvexHull(points)
        return hull.volume, hull.simplices, hull.equations[:, :-1]

    def _vertices(self, design: Design) -> Design:
        return design.only(np.unique(self.hull(design)[1]))

    def _shoot(self, known: Design, origins: Floats, ends: Floats, least: float) -> Design:
        """The furthest start on each segment that reaches the level, after the known ones.

        Moves far below the share `least` of a segment are not looked for.
        """
        check = RiskCheck(self._context.problem, known.law())
        low, high = np.zeros(len(ends)), np.ones(len(ends))
        found = known.only(nearest(origins, known.starts, known.solver.course.system.scale))
        rows = np.arange(len(ends))
        for attempt in range(_MOST_HALVINGS):
            shares = (low[rows] + high[rows]) / 2 if attempt else high
            starts = origins[rows] + shares[:, None] * (ends - origins)[rows]
            starts = np.clip(starts, self._lower, self._upper)
            trial = Design(known.solver, starts, *known.solver.solve(starts, found.offsets[rows]))
            good = self.reaches(trial, check)
            for kept, tried in zip(found[1:], trial[1:], strict=True):
                kept[rows[good]] = tried[good]
            low[rows[good]], high[rows[~good]] = shares[good], shares[~good]
            rows = np.flatnonzero(high - low > _PRECISION * np.maximum(low, least))
            if not len(rows):
                break
        parts = zip(known[1:], found.only(low > 0)[1:], strict=True)
        return Design(known.solver, *map(np.concatenate, parts))
