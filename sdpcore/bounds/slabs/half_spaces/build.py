"""How much effort goes into half-spaces, and which of them are kept."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.slabs.half_spaces.certificate.piece import HalfSpaces
from sdpcore.bounds.slabs.half_spaces.search.bending import HalfSpaceSearch, seconds_per_program
from sdpcore.bounds.slabs.half_spaces.search.certifying import certify, in_order
from sdpcore.bounds.slabs.half_spaces.search.costates import Row, ScaledRuns
from sdpcore.bounds.slabs.search.projecting import Projector
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.scaling import Scaling

# Budgets, in estimated seconds: for one aim, for each further one, and at most; and with no aim.
_FIRST_AIM, _FURTHER_AIM, _ALL_AIMS, _NO_AIM = 0.5, 0.1, 3.0, 1.0
_MOST_MARGINS = 2_000_000
# Half-spaces are kept where they lower the bound by this share of it; with no aim, by this much.
_LEAST_GAIN = 1e-4


def search_seconds(problem: ReachAvoid, at: Floats | None) -> float:
    """The budget of the search; 0 if not even one program fits in it."""
    seconds = _NO_AIM if at is None else min(_FIRST_AIM + _FURTHER_AIM * (len(at) - 1), _ALL_AIMS)
    # With one state, a slab with tables is the problem itself.
    useful = problem.n_states > 1 and seconds_per_program(problem, problem.horizon) < seconds
    return seconds if useful else 0.0


def find_rows(
    problem: ReachAvoid,
    scaling: Scaling,
    states: Floats,
    known: Floats,
    aimed: bool,
    rng: np.random.Generator,
) -> list[Row]:
    """Half-spaces that may improve on `known` at each state if `aimed`, or else on average."""
    seconds = search_seconds(problem, states if aimed else None)
    if not seconds or not len(states):
        return []
    some = rng.permutation(len(states))[: _MOST_MARGINS // (2 * problem.horizon)]
    search = HalfSpaceSearch(ScaledRuns(problem, scaling), scaling.normalise(states[some]), rng)
    (search.aim_at_each if aimed else search.aim_at_sample)(known[some], seconds)
    return in_order(search.rows)


def keep_useful(
    projector: Projector,
    rows: list[Row],
    states: Floats,
    known: Floats,
    aimed: bool,
    most: int | None,
) -> HalfSpaces | None:
    """The rows that give the least margin of some event, at a state where they improve `known`."""
    if not rows:
        return None
    piece = certify(projector, rows)
    improved = states[piece.evaluate(states, 0) < known - _LEAST_GAIN * (known if aimed else 1)]
    uses = np.zeros(len(rows))
    for part in np.array_split(
        improved, len(improved) * len(rows) * rows[0].end // _MOST_MARGINS + 1
    ):
        owners, events, margins = piece.margins(part, 0)
        for claims in np.split(np.arange(len(events)), np.flatnonzero(np.diff(events)) + 1):
            if len(claims):
                uses += np.bincount(owners[claims][margins[claims].argmin(axis=0)], None, len(rows))
    kept = np.argsort(-uses, kind="stable")[: np.count_nonzero(uses)][:most]
    if len(kept) == len(rows):
        return piece
    return certify(projector, [rows[i] for i in np.sort(kept)]) if len(kept) else None
