"""From a few starts to one law: the arrival step, the route, the gains and the offsets."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.guarantees.affine.certificate.law import Law, Sides
from sdpcore.guarantees.affine.search.gains import first_guess, tune
from sdpcore.guarantees.affine.search.nominal import Course, NominalSystem
from sdpcore.guarantees.affine.search.offsets import BLURS, ENOUGH, OffsetSolver
from sdpcore.guarantees.affine.search.routes import detours, resample, sides_along
from sdpcore.model.checks.limits import MAX_MAGNITUDE

# Each round of tuning: its blur, its evaluations, and the loss after it above which we give up.
# A loss of 5 stands for a probability of success below 0.01.
_ROUNDS = ((0.03, 30, 40.0), (0.01, 60, 8.0), (0.004, 150, 5.0), (0.002, 200, 5.0), (0.001, 200, 0))
_ARRIVALS = 8
_ROUTES = 3
_FINALISTS = 3
# Large problems get fewer evaluations: each may take this many operations at full effort.
_OPERATIONS = 3e7


class Design(NamedTuple):
    """Gains, in a solver, with the offsets, (N, H, m), and the losses, (N,), of N starts."""

    solver: OffsetSolver
    starts: Floats
    offsets: Floats
    losses: Floats

    @property
    def loss(self) -> float:
        return float(np.nan_to_num(self.losses.mean(), nan=np.inf))

    def law(self) -> Law:
        """The law, with sizes that leave room for starts far from these."""
        course = self.solver.course
        means = self.solver.means(self.starts, self.offsets)
        deviations = np.sqrt(self.solver.covariances.diagonal(axis1=1, axis2=2).max(axis=0))
        spread = np.ptp(means[:, :-1], axis=(0, 1)) + deviations + course.system.scale
        sizes = 4 * np.abs(means).max(axis=(0, 1)) + 1e4 * spread
        return Law(self.solver.gains, course.sides, np.fmin(sizes, MAX_MAGNITUDE))

    def moved(self, starts: Floats, blurs: tuple[float, ...] = BLURS) -> "Design":
        """The same gains from other starts."""
        guesses = self.offsets[nearest(starts, self.starts, self.solver.course.system.scale)]
        return Design(self.solver, starts, *self.solver.solve(starts, guesses, blurs))

    def only(self, rows: np.ndarray) -> "Design":
        return Design(self.solver, self.starts[rows], self.offsets[rows], self.losses[rows])


def nearest(starts: Floats, known: Floats, scale: Floats) -> np.ndarray:
    """For each start, the index of the nearest known one."""
    from scipy.spatial import KDTree

    if len(known) == 1:
        return np.zeros(len(starts), dtype=np.intp)
    units = scale[: starts.shape[1]]
    return np.minimum(KDTree(known / units).query(starts / units)[1], len(known) - 1)


def design(system: NominalSystem, starts: Floats, seed: int, effort: float = 1.0) -> Design:
    """One law for all of a few starts. Less `effort` means fewer evaluations."""
    finalists = sorted(sketches(system, starts, seed), key=lambda each: each.loss)[:_FINALISTS]
    finalists = [each for each in finalists if each.loss < 10 * finalists[0].loss + 5] or finalists
    tuned = [improve(each, _ROUNDS[:1], effort) for each in finalists]
    return improve(min(tuned, key=lambda each: each.loss), _ROUNDS[1:], effort, _ROUNDS[0][2])


def refine(current: Design, effort: float = 1.0) -> Design:
    """Tune a design whose course is settled."""
    return improve(current, _ROUNDS[1:], effort)


def improve(
    current: Design,
    rounds: Iterable[tuple[float, int, float]],
    effort: float,
    hopeless: float = np.inf,
) -> Design:
    """Tune the gains in rounds, each with scales and sides taken from the last."""
    course = current.solver.course
    operations = (
        20 * (course.n + course.m) ** 2 * (course.rows[..., 0].size + course.squares[:, 0].size)
    )
    effort *= min(1, max(_OPERATIONS / max(operations, 1), 0.1))
    for blur, evaluations, give_up in rounds:
        if not ENOUGH < current.loss < hopeless:
            break
        solver, starts = current.solver, current.starts
        gains, offsets = tune(solver, starts, current.offsets, blur, int(effort * evaluations) + 5)
        solver = OffsetSolver(_rerouted(current), gains)
        current = Design(solver, starts, *solver.solve(starts, offsets, (blur,)))
        # Each input on its limit adds to the loss while that limit is blurred.
        hopeless = give_up + 10 * blur * offsets[0].size
    return current


def sketches(system: NominalSystem, starts: Floats, seed: int) -> list[Design]:
    """Designs with untuned gains, for the arrival steps and the routes worth trying."""
    problem, start = system.problem, starts.mean(axis=0)
    routes = []
    if problem.obstacles:
        routes = list(detours(system, start, _ROUTES, np.random.default_rng(seed)))
    if problem.objective != "first-hit":
        return _sketch_routes(system, starts, problem.horizon, routes)
    spaced = np.linspace(1, len(system.dynamics) ** 0.5, _ARRIVALS) ** 2
    arrivals = set(np.round(spaced).astype(int).tolist())
    found: dict[int, list[Design]] = {}
    # Close in on the best arrival step, halving the gaps beside it.
    while arrivals:
        found |= {k: _sketch_routes(system, starts, k, routes) for k in sorted(arrivals)}
        tried = sorted(found)
        best = int(np.argmin([min(each.loss for each in found[k]) for k in tried]))
        beside = tried[max(best - 1, 0) : best + 2]
        arrivals = {(k + tried[best]) // 2 for k in beside} - set(tried)
    return [min(designs, key=lambda each: each.loss) for designs in found.values()]


def _sketch_routes(
    system: NominalSystem, starts: Floats, arrival: int, routes: list[Floats]
) -> list[Design]:
    free = _sketch(system, starts, arrival, ())
    if not system.problem.obstacles:
        return [free]
    paths = [_mean_path(free)]
    # Obstacles can only add to a loss that is already hopeless.
    if free.loss < _ROUNDS[0][2]:
        ends = [np.vstack([starts.mean(axis=0), route]) for route in routes]
        paths += [resample(path, np.ones(len(path) - 1), arrival) for path in ends]
    designs = []
    for path in paths:
        current = _sketch(system, starts, arrival, sides_along(system, path))
        for _ in range(3 * (free.loss < _ROUNDS[0][2])):
            course = _rerouted(current)
            if course is current.solver.course:
                break
            solver = OffsetSolver(course, current.solver.gains)
            current = Design(solver, starts, *solver.solve(starts, current.offsets, BLURS[:1]))
        designs.append(current)
        if current.loss < 1.05 * free.loss:
            break
    return designs


def _sketch(system: NominalSystem, starts: Floats, arrival: int, sides: Sides) -> Design:
    course = Course(system, arrival, sides)
    gains, offsets = first_guess(course, starts)
    solver = OffsetSolver(course, gains)
    return Design(solver, starts, *solver.solve(starts, offsets, BLURS[:1]))


def _mean_path(current: Design) -> Floats:
    means = current.solver.means(current.starts, current.offsets)
    return np.nan_to_num(means[:, 1:, : current.solver.course.n].mean(axis=0))


def _rerouted(current: Design) -> Course:
    """The course with the sides on which the design's own path lies."""
    course = current.solver.course
    sides = sides_along(course.system, _mean_path(current))
    if all(np.allclose(*pair, rtol=0.02, atol=0) for pair in zip(sides, course.sides, strict=True)):
        return course
    return Course(course.system, course.arrival, sides)
