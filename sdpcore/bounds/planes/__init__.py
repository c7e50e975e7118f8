"""`planes`: proved tables of the value, in one or two states. See docs/methods/planes.md."""

from typing import Any

from sdpcore.bounds.context import BuildContext, CostEstimate, Options
from sdpcore.bounds.piece import Piece, PieceReader
from sdpcore.bounds.planes.certificate.outlook import NEGLIGIBLE
from sdpcore.bounds.planes.certificate.table_piece import Planes
from sdpcore.bounds.planes.refinement import (
    SECONDS,
    STEP_SECONDS,
    aimed_gap,
    build_planes,
)
from sdpcore.model.problem import ReachAvoid

_MOST_AUTOMATIC_SECONDS = 10.0  # of the work that no coarser lattice saves


class PlanesMethod:
    """Dynamic programming on lattices, rounded upward by construction."""

    names = ("planes",)
    in_auto = True
    has_blocks = False

    def estimate(self, problem: ReachAvoid, options: Options) -> CostEstimate:
        if (n := problem.n_states) > 2:
            return CostEstimate(
                0.0, f"method: planes need at most 2 states, and there are {n}; use auto"
            )
        steps = range(problem.horizon)
        # Measured: a mode costs about half of a bare step, and an obstacle a tenth.
        branches = sum(len(problem.modes_at(step)) + 1 for step in steps) / 2
        fixed = 2 * STEP_SECONDS * (branches + len(steps) * len(problem.obstacles) / 10)
        if options.automatic and fixed > _MOST_AUTOMATIC_SECONDS and options.tolerance is None:
            return CostEstimate(
                fixed, "method: so many steps, modes and obstacles take too long; ask for planes"
            )
        least = 2 * NEGLIGIBLE * problem.horizon
        if not options.automatic and (options.tolerance or 1) < least:
            return CostEstimate(
                fixed, f"tolerance: planes reach no less than {least:.2g} over this horizon"
            )
        return CostEstimate(fixed + (SECONDS / 2 if n == 2 else 0))

    def build(self, context: BuildContext) -> list[Piece]:
        options = context.options
        at, tolerance = options.at, aimed_gap(options)
        if options.automatic and at is not None and context.known(at).max() <= tolerance:
            return []
        piece = build_planes(context)
        return [] if piece is None else [piece]

    def load(self, data: Any, problem: ReachAvoid, read_piece: PieceReader) -> Piece:
        return Planes.from_dict(data, problem)
