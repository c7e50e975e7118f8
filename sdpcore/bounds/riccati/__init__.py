"""`riccati`: Gaussian terms whose sets are averaged exactly, with all steps chosen together."""

from typing import Any

from sdpcore.bounds.context import BuildContext, CostEstimate, Options
from sdpcore.bounds.piece import Piece, PieceReader
from sdpcore.bounds.riccati.certificate.reading import read_sums
from sdpcore.bounds.riccati.search.cost import search_budget
from sdpcore.bounds.riccati.search.rounds import build_sums, wanted_sums
from sdpcore.model.problem import ReachAvoid


class RiccatiMethod:
    """A Riccati recursion per term, with its multipliers found by L-BFGS."""

    names = ("riccati",)
    in_auto = True
    has_blocks = False

    def estimate(self, problem: ReachAvoid, options: Options) -> CostEstimate:
        budget = search_budget(problem, options, wanted_sums(options))
        return CostEstimate(budget.sums * budget.sum_seconds, budget.refusal)

    def build(self, context: BuildContext) -> list[Piece]:
        return build_sums(context)

    def load(self, data: Any, problem: ReachAvoid, read_piece: PieceReader) -> Piece:
        return read_sums(data, problem)
