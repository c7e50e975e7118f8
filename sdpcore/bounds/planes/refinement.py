"""Tabulate on ever finer lattices, until the values settle or the budget is spent."""

import math
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.context import BuildContext, Options
from sdpcore.bounds.planes.certificate.recursion import tabulate
from sdpcore.bounds.planes.certificate.table_piece import MAX_STORED, Planes
from sdpcore.bounds.planes.certificate.tables import MAX_NODES
from sdpcore.bounds.planes.layout import Grain, LayoutChooser
from sdpcore.bounds.planes.windows import Windows, choose_windows
from sdpcore.errors import CertificateError, ProblemError

DEFAULT_TOLERANCE = 0.003
SECONDS = 3.0
"""The modelled time of the finest pass, unless a tolerance is given. No clock is read."""
STEP_SECONDS = 0.004
"""What a step costs however coarse its lattice."""

_GOOD_ENOUGH = 0.0045  # by default, another pass is not worth so small a gap
_FIRST_FINENESS = 2.5  # nodes per deviation; with fewer, ten steps can lift a value of 0.9 to 1
_FINEST_DEFAULT = 48.0
_WORST_TO_MEAN = 4  # among many states, the worst gap may be this many tolerances
_NEARLY_CAPPED = 0.99  # above this, the cap at 1 may hide how far a value would fall
_MOST_PASSES = 8
_PROBES = 2000
_MOST_SECONDS = 600.0  # of a pass that a tolerance asks for
_LARGEST = MAX_NODES / 1.5  # the model of an array's size is rough, so this leaves room


class _Pass(NamedTuple):
    """One run of the recursion: its values at the probes, and what it took."""

    piece: Planes
    probes: Floats
    values: Floats
    fineness: float
    seconds: float
    largest: float
    stored: float
    is_rough: bool


def aimed_gap(options: Options) -> float:
    """The gap that the tables aim for."""
    return options.tolerance or options.default_tolerance or DEFAULT_TOLERANCE


def build_planes(context: BuildContext) -> Planes | None:
    """The finest tables made, or None if no lattice could hold the problem's numbers."""
    problem, options, asked = context.problem, context.options, context.options.tolerance
    windows, tolerance = choose_windows(problem, options.at), aimed_gap(options)
    good_enough = asked or max(tolerance, _GOOD_ENOUGH)
    # Each step adds to the gap, which falls as the square of the fineness.
    wanted = _FIRST_FINENESS * max(problem.horizon / 10, 1) ** 0.5
    seconds, coarse, fine, best = SECONDS / 16, None, None, None
    for _ in range(_MOST_PASSES):
        try:
            coarse, fine = fine, _run(context, windows, wanted, seconds, fine)
        except CertificateError as error:
            context.notes.append(f"planes: stopped refining: {str(error).partition(': ')[2]}")
            break
        if best is None or fine.values.mean() <= best.values.mean() + 1e-6:
            best = fine  # a finer pass can be worse only where a direction has no noise
        fine_enough = fine.fineness > 0.8 * wanted
        if fine.values.max() <= tolerance:
            break
        if coarse is None:
            # Two cheap passes show how fine the last must be. If they are not cheap, go on to it.
            wanted, seconds = (
                (2 * wanted, SECONDS / 2) if fine_enough else (_FINEST_DEFAULT, SECONDS)
            )
            continue
        gap = _estimated_gap(coarse, fine)
        if gap <= good_enough and (fine_enough or seconds >= SECONDS):
            context.is_settled = not fine.is_rough and coarse.values.mean() < _NEARLY_CAPPED
            break
        growth = max(1.1 * math.sqrt(gap / tolerance), 1.4)
        if asked is None:
            finest = _FINEST_DEFAULT * (1 + fine.is_rough)
            has_room = fine_enough and fine.seconds < SECONDS / 4 and wanted < finest / 1.4
            if seconds >= SECONDS and not has_room:
                if gap > 5 * tolerance:
                    context.notes.append(
                        f"planes: the gap may be about {gap:.1g}; a tolerance asks for finer tables"
                    )
                break
            wanted, seconds = max(min(growth * fine.fineness, finest), wanted), SECONDS
            continue
        room = math.sqrt(min(_LARGEST / fine.largest, 0.8 * MAX_STORED / fine.stored))
        room **= 2 / problem.n_states
        if growth > room and fine.seconds > SECONDS / 4:  # a cheap pass overstates the gap
            cause = f"{asked:g} needs tables that would not fit in memory"
            if options.firm_tolerance or not options.automatic:
                reachable = 1.3 * gap / max(room, 1) ** 2
                raise ProblemError(
                    f"tolerance: {cause}; ask for {reachable:.2g} or more, or give at="
                )
            context.notes.append(f"planes: the tolerance {cause}; the gap may be about {gap:.1g}")
            break
        wanted, seconds = min(growth, 3 if growth <= room else 2) * fine.fineness, _MOST_SECONDS
    return None if best is None else best.piece


def _run(
    context: BuildContext, windows: Windows, fineness: float, seconds: float, earlier: _Pass | None
) -> _Pass:
    problem = context.problem
    steps = problem.horizon + 1
    nodes = min(_LARGEST, 2 * MAX_STORED / steps)
    grain = Grain(fineness, max(seconds / steps, STEP_SECONDS / 4), nodes)
    chooser = LayoutChooser(problem, windows, grain)
    piece = Planes.of(problem, *tabulate(problem, chooser))
    stored = sum(math.prod(layout.lattice.shape) for layout in piece.layouts)
    if stored > MAX_STORED:
        raise CertificateError(f"lattices: they have over {MAX_STORED:,} nodes in all")
    # The gaps of the steps add up, so this mean of their finenesses goes with the total.
    reached = float(np.mean(np.array(chooser.finenesses) ** -2.0) ** -0.5)
    probes = earlier.probes if earlier else _probes(context, piece)
    values = piece.evaluate(probes, 0)
    spent, largest = sum(chooser.seconds), max(chooser.nodes)
    return _Pass(piece, probes, values, reached, spent, largest, stored, chooser.is_rough)


def _probes(context: BuildContext, piece: Planes) -> Floats:
    """The states to judge the gap at: `at`, or else undecided ones within the first lattice."""
    if context.options.at is not None:
        return context.options.at
    problem, lattice = context.problem, piece.layouts[0].lattice
    shares = np.random.default_rng(0).random((_PROBES, problem.n_states))
    states = lattice.origin + (shares * lattice.cells) @ lattice.axes.T
    undecided = problem.is_safe(states, 0) & ~problem.in_goal(states, 0)
    return np.asarray(states[undecided]) if undecided.any() else states


def _estimated_gap(coarse: _Pass, fine: _Pass) -> float:
    """Richardson's estimate of how far the finer values lie above the optimum."""
    fall = np.abs(coarse.values - fine.values)
    # A value that was capped at 1 hides how far it has fallen.
    fall = np.where((coarse.values == 1) & (fall > 1e-3), np.maximum(fall, 0.03), fall)
    gaps = np.minimum(fall / max((fine.fineness / coarse.fineness) ** 2 - 1, 0.5), fine.values)
    if fine.is_rough and fine.fineness < _FINEST_DEFAULT / 4:
        # Errors of first order can hold a value of 0.8 at 1 through both of the cheap passes.
        gaps = np.where(fine.values.min() > _NEARLY_CAPPED, np.maximum(gaps, 0.015), gaps)
    return float(max(gaps.mean(), gaps.max() / _WORST_TO_MEAN))
