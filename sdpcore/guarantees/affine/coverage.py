"""Which laws to make: for given starts, for a set's worst start, or for the whole safe set."""

from functools import partial

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.guarantees.affine.certificate.storage import MOST_ANCHORS
from sdpcore.guarantees.affine.piece import AffinePiece
from sdpcore.guarantees.affine.search.design import Design, design, refine
from sdpcore.guarantees.affine.search.nominal import NominalSystem
from sdpcore.guarantees.certificate.corners import corners
from sdpcore.guarantees.probes import middle_of_goal
from sdpcore.guarantees.protocol import GuaranteeContext
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set

# Each law costs a search, and then a run of Newton's method at every start that is asked about.
_MOST_LAWS = 12
_TUNED_TOGETHER = 8
# A law for the whole safe set is kept if it lowers the mean risk by this much.
_WORTH_KEEPING = 0.002
# The search ends after this many laws in a row that were not.
_PATIENCE = 3
# Measured on the bundled examples; it only decides whether to start workers.
_SECONDS_PER_STEP = 0.02


def design_for(problem: ReachAvoid, seed: int, effort: float, starts: Floats) -> Design | None:
    """One law for a few starts, with sharp limits; None if the numbers overflow."""
    try:
        with np.errstate(all="ignore"):
            found = design(NominalSystem(problem, starts.mean(axis=0)), starts, seed, effort)
            return found.moved(starts) if np.isfinite(found.loss) else None
    except np.linalg.LinAlgError:
        return None


def laws_at(context: GuaranteeContext, starts: Floats) -> list[AffinePiece]:
    """A law tuned to each of some starts far apart, anchored wherever it is the best."""
    starts = np.unique(starts, axis=0)
    starts = starts[far_apart(starts, MOST_ANCHORS // 4)]
    aims = starts[:_MOST_LAWS, None]
    task = partial(design_for, context.problem, context.seed, 1.0)
    seconds = _SECONDS_PER_STEP * context.problem.horizon * len(aims)
    found = [each for each in context.pool.map(task, aims, seconds, "laws") if each is not None]
    if len(starts) > 1:
        found = [each.moved(starts) for each in found]
    pieces = [AffinePiece.from_design(each) for each in found]
    table = np.array([np.ones(len(starts)), *(piece.certificate.risks for piece in pieces)])
    best = table.argmin(axis=0) - 1
    return [
        piece if (best == i).all() else AffinePiece.from_design(each.only(best == i))
        for i, (each, piece) in enumerate(zip(found, pieces, strict=True))
        if i in best
    ]


def law_over(context: GuaranteeContext, region: Set) -> list[AffinePiece]:
    """One law for all corners of the set, tuned again and again to the worst of them."""
    points = corners(region)
    tuned = far_apart(points, _TUNED_TOGETHER)
    current = design_for(context.problem, context.seed, 1.0, points[tuned])
    if current is None:
        return []
    best = current = current.moved(points)
    for _ in range(3 if len(points) <= 256 else 1):
        if not best.losses.max() < 20:
            break
        worst = np.argsort(-current.losses)[: _TUNED_TOGETHER // 2]
        tuned = np.union1d(tuned, worst)
        current = refine(current.only(tuned), 0.5).moved(points)
        best = min(best, current, key=lambda each: each.losses.max())
    piece = AffinePiece.from_design(best, hull=True)
    return [piece] if piece.certificate.risks.min() < 1 else []


def laws_everywhere(context: GuaranteeContext, probes: Floats) -> list[AffinePiece]:
    """A law for an easy probe; then for probes in doubt, and for near ones not yet served."""
    problem = context.problem
    pieces: list[AffinePiece] = []
    risks, untried, futile = context.known(probes), np.ones(len(probes), dtype=bool), 0
    widths = np.maximum(np.ptp(probes, axis=0), 1e-100)
    distances = np.linalg.norm((probes - middle_of_goal(problem)) / widths, axis=1)
    from_middle = np.linalg.norm((probes - probes.mean(axis=0)) / widths, axis=1)
    doubtful = 0.5 if context.level is None else 1 - context.level
    # Without obstacles or a choice of arrival, laws differ only in their gains.
    varied = problem.objective == "first-hit" or bool(problem.obstacles)
    for attempt in range(_MOST_LAWS if varied else 5):
        if futile == _PATIENCE:
            break
        lost, open_ = untried & (risks > 0.9), untried & (risks <= 0.9) & (risks > 1e-6)
        if not pieces and attempt < 2:
            aim = (distances, from_middle)[attempt].argmin()
        elif lost.any() and (not open_.any() or (varied and attempt % 3 < 2)):
            order = np.flatnonzero(lost)[np.argsort(distances[lost])]
            aim = order[int(len(order) * context.rng.random() ** 2 / 2)]
        elif open_.any():
            aim = np.where(open_, np.abs(np.log(risks / doubtful)), np.inf).argmin()
        else:
            break
        untried[aim], futile = False, futile + 1
        found = design_for(problem, context.seed, 0.3, probes[[aim]])
        if found is None or (piece := AffinePiece.from_design(found)).certificate.risks[0] == 1:
            continue
        lowered = np.fmin(risks, piece.risks(probes))
        if not pieces or (risks - lowered).mean() > _WORTH_KEEPING:
            pieces.append(piece)
            risks, futile = lowered, 0
    return pieces


def far_apart(points: Floats, count: int) -> np.ndarray:
    """The indices of up to `count` distinct points, each the furthest from those before it."""
    scaled = (points - points[0]) / np.maximum(np.ptp(points, axis=0), 1e-100)
    chosen, distances = [0], np.linalg.norm(scaled, axis=1)
    while len(chosen) < count and distances.max() > 0:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
    return np.array(chosen)
