"""`chains`: single Gaussian terms, each made small at one start state. The least of them counts."""

from typing import Any

from sdpcore.bounds.chains.counting import build_chains, chain_count
from sdpcore.bounds.context import BuildContext, CostEstimate, Options
from sdpcore.bounds.lmi.certificate.storage import read_terms
from sdpcore.bounds.lmi.cost import term_cost
from sdpcore.bounds.piece import Piece, PieceReader
from sdpcore.model.problem import ReachAvoid


class ChainsMethod:
    """The paper's recursion with one term, and an objective that is aimed at a state."""

    names = ("chains",)
    in_auto = False
    has_blocks = True

    def estimate(self, problem: ReachAvoid, options: Options) -> CostEstimate:
        cost = term_cost(problem, "chains", aimed=True)
        return cost.estimate(chain_count(cost, options), options.solver_chain)

    def build(self, context: BuildContext) -> list[Piece]:
        return build_chains(context)

    def load(self, data: Any, problem: ReachAvoid, read_piece: PieceReader) -> Piece:
        return read_terms(data, problem, summed=False)
