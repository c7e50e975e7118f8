"""`auto`: each method in turn, told what the earlier ones have proved."""

from sdpcore.bounds.context import BuildContext, CostEstimate, Options
from sdpcore.bounds.methods import METHODS
from sdpcore.bounds.piece import Piece
from sdpcore.model.problem import ReachAvoid
from sdpcore.parallel.progress import phase


def estimate_auto(problem: ReachAvoid, options: Options) -> CostEstimate:
    costs = [method.estimate(problem, options) for method in METHODS if method.in_auto]
    return CostEstimate(sum(cost.seconds for cost in costs if cost.refusal is None))


def build_auto(context: BuildContext) -> list[Piece]:
    for method in METHODS:
        if not method.in_auto:
            continue
        if refusal := method.estimate(context.problem, context.options).refusal:
            cause = refusal.partition(": ")[2].partition("; ")[0]
            context.notes.append(f"auto: {method.names[0]} left out: {cause}")
        else:
            with phase(method.names[0]):
                context.pieces += method.build(context)
    return context.pieces
