"""`slabs`: bounds from the problem's shadows on single directions. See docs/slabs.md."""

from typing import Any

from sdpcore.bounds.context import BuildContext, CostEstimate, Options
from sdpcore.bounds.piece import Piece, PieceReader
from sdpcore.bounds.slabs.build import build_slabs
from sdpcore.bounds.slabs.certificate.piece import Slabs
from sdpcore.model.problem import ReachAvoid


class SlabsMethod:
    """Dynamic programming in one state, along many directions."""

    names = ("slabs",)
    in_auto = True
    has_blocks = False

    def estimate(self, problem: ReachAvoid, options: Options) -> CostEstimate:
        return CostEstimate(1.0)

    def build(self, context: BuildContext) -> list[Piece]:
        options = context.options
        slabs = build_slabs(
            context.problem,
            context.scaling,
            count=options.terms,
            at=options.at,
            rng=context.rng,
            pool=context.pool,
            solver_chain=options.solver_chain,
        )
        return [slabs]

    def load(self, data: Any, problem: ReachAvoid, read_piece: PieceReader) -> Piece:
        return Slabs.from_dict(data, problem)
