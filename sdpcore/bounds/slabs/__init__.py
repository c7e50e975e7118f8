"""`slabs`: bounds from the problem's shadows on single directions. See docs/methods/slabs.md."""

from dataclasses import replace
from typing import Any

import numpy as np

from sdpcore.bounds.context import BuildContext, CostEstimate, Options
from sdpcore.bounds.piece import Piece, PieceReader
from sdpcore.bounds.slabs.build import build_slabs, table_seconds
from sdpcore.bounds.slabs.certificate.piece import Slabs
from sdpcore.bounds.slabs.half_spaces.build import find_rows, keep_useful, search_seconds
from sdpcore.bounds.slabs.half_spaces.certificate.piece import HalfSpaces
from sdpcore.bounds.slabs.search.selection import thinned
from sdpcore.bounds.slabs.search.slab_builder import SlabBuilder
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.scaling import sample_states

_MOST_PROBES = 2000


class SlabsMethod:
    """Dynamic programming in one state along many directions, and half-spaces that bend."""

    names = ("slabs",)
    in_auto = True
    has_blocks = False

    def estimate(self, problem: ReachAvoid, options: Options) -> CostEstimate:
        # On the bundled problems the search for half-spaces uses about half of its budget.
        bending = search_seconds(problem, options.at) / 2
        return CostEstimate(table_seconds(problem, options) + bending)

    @np.errstate(all="ignore")
    def build(self, context: BuildContext) -> list[Piece]:
        problem, options, rng = context.problem, context.options, context.rng
        scaling = replace(context.scaling, scale=np.clip(context.scaling.scale, 1e-50, 1e50))
        builder = SlabBuilder(problem, scaling, rng, context.pool, options.solver_chain)
        if options.at is None:
            # The tables go first, so that half-spaces are aimed only where those say little.
            slabs = build_slabs(builder, options, [])
            states = sample_states(problem, scaling, _MOST_PROBES, rng)
            known = np.minimum(context.known(states), slabs.evaluate(states, 0))
            rows = find_rows(problem, scaling, states, known, False, rng)
        else:
            # Half-spaces go first, so that tables can follow their costates.
            states = thinned(options.at, _MOST_PROBES)
            states = states[problem.is_safe(states, 0) & ~problem.in_goal(states, 0)]
            rows = find_rows(problem, scaling, states, context.known(states), True, rng)
            slabs = build_slabs(builder, options, [row.costates for row in rows])
            known = np.minimum(context.known(states), slabs.evaluate(states, 0))
        aimed = options.at is not None
        half_spaces = keep_useful(builder.projector, rows, states, known, aimed, options.terms)
        return [slabs] if half_spaces is None else [slabs, half_spaces]

    def load(self, data: Any, problem: ReachAvoid, read_piece: PieceReader) -> Piece:
        return (HalfSpaces if "kind" in data else Slabs).from_dict(data, problem)
