"""How many chains to build, and for which states."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.chains.builder import ChainBuilder
from sdpcore.bounds.context import BuildContext, Options
from sdpcore.bounds.lmi.cost import TermCost, term_cost
from sdpcore.bounds.piece import Piece

_DEFAULT_CHAINS = 50
# Estimated seconds of chains that a call may spend when the user gave no count.
_BUDGET = 15.0
# Chains aimed at one state differ in the width of the measure ν.
_WIDTHS = np.array([1.0, 0.6, 1.6])


def chain_count(cost: TermCost, options: Options) -> int:
    """The number of chains asked for, or else a default from the problem's size."""
    wanted = _DEFAULT_CHAINS
    if options.at is not None:
        wanted = max(len(options.at), min(len(_WIDTHS) * len(options.at), wanted))
    default = min(wanted, int(_BUDGET / cost.term_seconds), cost.most_terms)
    return options.terms or max(default, 1)


def build_chains(context: BuildContext) -> list[Piece]:
    options, cost = context.options, term_cost(context.problem, "chains", aimed=True)
    count = chain_count(cost, options)
    chains = ChainBuilder(context, cost)
    if options.at is not None:
        _aim_at(context, chains, options.at, count)
    else:
        chains.add(chains.spread(count, context.probes))
    return [chains.piece()]


def _aim_at(context: BuildContext, chains: ChainBuilder, at: Floats, count: int) -> None:
    """Aim at each state in turn, then again with other widths."""
    runs = chains.aimed_at(at[np.linspace(0, len(at) - 1, min(count, len(at))).astype(int)])
    rounds = np.arange(count) // len(runs)
    widths = np.exp(context.rng.uniform(-1, 1, count))
    widths[rounds < len(_WIDTHS)] = _WIDTHS[rounds[rounds < len(_WIDTHS)]]
    chains.add([runs[i % len(runs)] for i in range(count)], widths)
