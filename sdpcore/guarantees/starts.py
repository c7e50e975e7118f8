"""Start sets: the states from which a given probability of success is guaranteed."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.guarantees.lower import Seed, build_pieces, check_method, new_context
from sdpcore.guarantees.probes import middle_of_goal, spread_starts
from sdpcore.guarantees.protocol import GuaranteeContext
from sdpcore.guarantees.result import Guarantee
from sdpcore.model.checks.names import coordinate_indices
from sdpcore.model.checks.validation import as_array, as_floats, as_states, in_named_order
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Polytope
from sdpcore.parallel.pool import Pool

# The polytope is offered if it holds this share of the sampled starts that reach the level.
_NEARLY_ALL = 0.95
_SAMPLES = 500
# Shrinking by this share covers the rounding in the polytope's faces.
_SHRINK = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class StartSet:
    """The starts from which `guarantee` is at least `level`. Made by `start_set`.

    Attributes
    ----------
    guarantee : Guarantee
        Gives each start's policy, and can be saved and verified.
    level : float
    axes : tuple of int
        The states that were varied.
    through : ndarray, shape (n,)
        Where the others were held.
    share : float
        Roughly how much of the safe set, or of its slice, the set fills. It comes from a sample.
    polytope : Polytope or None
        The set in the coordinates `axes`, but for a thin rim; every point of it reaches the
        level. None if the set is empty, is no polytope, or has more than three axes.
    vertices : ndarray, shape (V, len(axes)), or None
        Those of `polytope`.

    Examples
    --------
    >>> import sdpcore as sc
    >>> starts = sc.start_set(sc.example("building"), 0.8, axes="x1", through=[20, 20, 33, 33])
    >>> starts.contains([[20.1], [21.0]]).tolist()
    [True, False]
    """

    guarantee: Guarantee
    level: float
    axes: tuple[int, ...]
    through: Floats
    share: float = 0.0
    polytope: Polytope | None = None
    vertices: Floats | None = None

    def contains(self, points: ArrayLike) -> Any:
        """Whether the level is guaranteed from one start, or from each row of an array.

        A start is a whole state, or only its coordinates along `axes`, in their order. If `axes`
        lists every state, in whatever order, it is a whole state.
        """
        states, single = self._as_starts(points)
        inside = np.zeros(len(states), dtype=bool)
        if self.polytope is not None:
            on_slice = np.delete(states == self.through, self.axes, axis=1).all(axis=1)
            inside = on_slice & self.polytope.contains(states[:, self.axes])
            inside &= self.guarantee.problem.is_safe(states, 0)
        inside[~inside] = self.guarantee._reaches(states[~inside], self.level)
        return bool(inside[0]) if single else inside

    def __repr__(self) -> str:
        problem = self.guarantee.problem
        names = ", ".join(problem.state_names[axis] for axis in self.axes)
        where = "all states" if len(self.axes) == problem.n_states else names
        shape = "" if self.vertices is None else f", a polytope of {len(self.vertices)} vertices"
        return f"StartSet({problem!r}, level={self.level}, over {where}{shape})"

    def _as_starts(self, points: ArrayLike) -> tuple[Floats, bool]:
        names = self.guarantee.problem.state_names
        points = in_named_order(points, names, [names[i] for i in self.axes])
        n, given = len(self.through), as_floats(points, "points")
        along_axes = given.shape[-1:] == (len(self.axes),) or (
            len(self.axes) == 1 and given.ndim < 2
        )
        if given.shape[-1:] == (n,) or not along_axes:
            return as_states(given, n, "points")
        coordinates, single = as_states(given, len(self.axes), "points")
        states = np.tile(self.through, (len(coordinates), 1))
        states[:, self.axes] = coordinates
        return states, single


def start_set(
    problem: ReachAvoid,
    level: float,
    *,
    axes: Any = None,
    through: ArrayLike | None = None,
    method: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    rng: Seed = 0,
    progress: bool = False,
) -> StartSet:
    """A certified inner set of the starts from which success has a probability of `level` or more.

    Parameters
    ----------
    problem : ReachAvoid
    level : float
        Strictly between 0 and 1.
    axes : int or str, or a sequence of them, optional
        The states to vary, by name or counted from 0. By default all; or the first two, if
        `through` is given.
    through : array_like, shape (n,), optional
        Where the other states are held. By default the middle of the target.
    method, workers, executor, rng, progress
        As in `guarantee`.

    Returns
    -------
    StartSet

    Examples
    --------
    >>> import sdpcore as sc
    >>> starts = sc.start_set(sc.example("integrator-chain-2"), 0.8, method="affine")
    >>> starts.contains([[0, 0], [9.5, 0]]).tolist()
    [True, False]
    >>> starts.polytope.dim
    2
    """
    with Pool(workers, executor, progress) as pool:
        context = new_context(problem, pool, rng)
        check_method(method)
        context.level = level = float(as_array(level, "level", 0))
        if not 0 < level < 1:
            raise ProblemError(f"level: must lie strictly between 0 and 1, got {level:g}")
        indices, point = _slice_of(problem, axes, through)
        if len(indices) < problem.n_states:
            context.axes, context.through = indices, point
        build_pieces(context, method)
        proof = Guarantee(problem, tuple(context.pieces), notes=tuple(context.notes))
        return _measured(StartSet(proof, level, indices, point), context)


def _measured(starts: StartSet, context: GuaranteeContext) -> StartSet:
    """With its share of the safe set, and with the polytope if that is nearly all of it."""
    samples, covered = spread_starts(context, _SAMPLES, short_of_goal=False), 0
    if context.vertices is not None:
        middle = context.vertices.mean(axis=0)
        vertices = (context.vertices + _SHRINK * (middle - context.vertices))[:, starts.axes]
        polytope = Polytope.from_vertices(vertices)
        starts = replace(starts, polytope=polytope, vertices=vertices)
        covered = int(polytope.contains(samples[:, starts.axes]).sum())
    inside = int(starts.contains(samples).sum())
    # Two samples in the rim of a small set say little.
    if covered + 2 < _NEARLY_ALL * inside:
        starts = replace(starts, polytope=None, vertices=None)
    return replace(starts, share=inside / max(len(samples), 1))


def _slice_of(
    problem: ReachAvoid, axes: Any, through: ArrayLike | None
) -> tuple[tuple[int, ...], Floats]:
    n = problem.n_states
    if axes is None:
        axes = range(n if through is None else min(n, 2))
    indices = coordinate_indices(axes, n, problem.state_names, "axes")
    through = middle_of_goal(problem) if through is None else through
    points, _ = as_states(through, problem.state_names, "through")
    if len(points) != 1:
        raise ProblemError(f"through: expected one state, got {len(points)}")
    return indices, points[0]
