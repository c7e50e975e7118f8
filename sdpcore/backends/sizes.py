"""What a program's blocks cost each kind of solver, from sizes alone."""

from collections.abc import Iterable, Iterator

import numpy as np

from sdpcore.sdp.packing import unpack
from sdpcore.sdp.program import Program

# Clarabel factorises a matrix with a row for each entry of each block, and takes about 80 bytes
# for each pair of entries of a block. This is 3 GB.
MOST_ENTRY_PAIRS = 40_000_000
# QICS factorises a dense matrix with a row for each variable, and holds about six of that size.
MOST_VARIABLES = 8000

# The orders from which `auto` leaves Clarabel. QICS takes half a second to import, and Clarabel
# as long for the blocks of one recursion at the first order, or for one block at the second.
LARGE_ORDER_IN_A_BOUND = 32
LARGE_ORDER = 42


def entry_pairs(orders: Iterable[int]) -> int:
    """Pairs of entries within the largest of these blocks, plus a tenth of those in the others."""
    pairs = [(order * (order + 1) // 2) ** 2 for order in orders]
    return (9 * max(pairs, default=0) + sum(pairs)) // 10


def largest_cliques(program: Program) -> Iterator[int]:
    """For each block, about the largest order that a chordal decomposition would leave.

    Rows are eliminated by least degree from the pattern of all the block's matrices.
    """
    used, cones = program.constant != 0, program.cones
    used[program.pattern.indices] = True
    for start, order in zip(cones.block_starts, cones.semidefinite, strict=False):
        joined = unpack(used[start:], order) | np.eye(order, dtype=bool)
        degrees, largest = joined.sum(axis=1), 0
        for left in range(order, 0, -1):
            if left <= largest:
                break
            row = degrees.argmin()
            clique = np.flatnonzero(joined[row])
            largest = max(largest, len(clique))
            joined[np.ix_(clique, clique)] = True
            joined[:, row] = False
            degrees[clique], degrees[row] = joined[clique].sum(axis=1), order + 1
        yield largest
