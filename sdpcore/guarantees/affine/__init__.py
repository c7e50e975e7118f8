"""Guarantees by affine feedback, in any number of states. See docs/methods/guarantees.md."""

from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.policy import Policy
from sdpcore.guarantees.affine.certificate.risk import likeliest_sequences
from sdpcore.guarantees.affine.certificate.storage import read_certificate
from sdpcore.guarantees.affine.coverage import law_over, laws_at, laws_everywhere
from sdpcore.guarantees.affine.piece import AffinePiece
from sdpcore.guarantees.affine.policy import AffinePolicy
from sdpcore.guarantees.affine.polytopes import can_be_polytope, law_for_polytope
from sdpcore.guarantees.affine.search.nominal import latest_arrival
from sdpcore.guarantees.probes import spread_starts
from sdpcore.guarantees.protocol import GuaranteeContext, GuaranteePiece
from sdpcore.model.problem import ReachAvoid

_PROBES = 128


class AffineKind:
    """Under affine feedback a run is Gaussian, so its risk of crossing a limit can be bounded."""

    name = "affine"

    def build(self, context: GuaranteeContext) -> list[GuaranteePiece]:
        problem = context.problem
        latest = latest_arrival(problem)
        if latest == 0 or problem.goal_at(latest) is None:
            context.notes.append("affine: the horizon is too long, for so many states and inputs")
            return []
        with np.errstate(all="ignore"):  # whatever overflows fails the check
            pieces = self._laws(context)
        if context.over is not None:
            failed = all(piece.certificate.hull_risk == 1 for piece in pieces)
        elif context.at is not None and len(context.at) <= _PROBES:
            proved = sum(len(piece.certificate.starts) for piece in pieces)
            failed = proved < len(np.unique(context.at, axis=0))
        else:
            failed = not pieces
        if failed:
            context.notes.append(f"affine: {_cause(context, pieces, latest)}")
        return list(pieces)

    def load(self, data: Any, problem: ReachAvoid) -> GuaranteePiece:
        return AffinePiece(problem, read_certificate(data, problem, latest_arrival(problem)))

    def policy(self, piece: AffinePiece, problem: ReachAvoid, start: Floats) -> Policy:
        offsets = piece.offsets_and_risks(start[None])[0][0]
        return AffinePolicy(problem, piece.certificate.law.gains, offsets)

    def _laws(self, context: GuaranteeContext) -> list[AffinePiece]:
        if context.at is not None:
            return laws_at(context, context.at)
        if context.over is not None:
            return law_over(context, context.over)
        probes = spread_starts(context, _PROBES, inward=True)
        if not len(probes):
            return []
        if context.level is not None and can_be_polytope(context):
            piece = law_for_polytope(context, probes)
            if piece is not None:
                context.vertices = piece.certificate.starts
                return [piece]
        return laws_everywhere(context, probes)


def _cause(context: GuaranteeContext, pieces: list[AffinePiece], latest: int) -> str:
    problem = context.problem
    if context.over is not None and pieces and pieces[0].certificate.risks.max() < 1:
        return "it proves the set's corners, but its inside needs convex sets and input sets"
    if any(problem.inputs_at(k).finite_points is not None for k in range(latest)):
        return "a finite input set allows no affine feedback, and no fixed inputs were found to do"
    if problem.objective != "first-hit" and likeliest_sequences(problem, latest)[2] > 0.5:
        return "there are too many sequences of modes to follow"
    if not problem.n_inputs:
        return "the chances of crossing the limits add up to 1 or more"
    return "for every law found, the chances of crossing the limits add up to 1 or more"
