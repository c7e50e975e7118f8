"""`sum`: the paper's sum of Gaussian radial basis functions (RBFs)."""

from typing import Any

from sdpcore.bounds.context import BuildContext, CostEstimate, Options
from sdpcore.bounds.lmi.certificate.storage import read_terms
from sdpcore.bounds.lmi.cost import term_cost
from sdpcore.bounds.piece import Piece, PieceReader
from sdpcore.bounds.rbf.own_start import as_rbf_sum
from sdpcore.bounds.rbf.summing import build_sum
from sdpcore.model.problem import ReachAvoid


class RbfMethod:
    """Algorithm 1 of Kariotoglou, Kamgarpour, Summers and Lygeros."""

    names = ("sum", "rbf")
    in_auto = False
    has_blocks = True
    takes_start = True

    def estimate(self, problem: ReachAvoid, options: Options) -> CostEstimate:
        count = options.terms or 1
        if options.start is not None:
            count = len(as_rbf_sum(options.start, problem.n_states).weights)
        return term_cost(problem, "sum", aimed=False).estimate(count, options.solver_chain)

    def build(self, context: BuildContext) -> list[Piece]:
        return [build_sum(context, context.options.terms or 1)]

    def load(self, data: Any, problem: ReachAvoid, read_piece: PieceReader) -> Piece:
        return read_terms(data, problem, summed=True)
