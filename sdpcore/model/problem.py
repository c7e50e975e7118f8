"""The reach-avoid problem: a system, its sets and an objective, validated once."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Bools
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_HORIZON, MAX_INPUT
from sdpcore.model.checks.names import default_names
from sdpcore.model.checks.validation import as_count, brief, suggestion
from sdpcore.model.schedule import as_schedule, at_step, labelled
from sdpcore.model.sets import INPUT_ROUNDING, NO_INPUTS, Set, as_obstacles, as_set
from sdpcore.model.system import Mode, System, possible_modes
from sdpcore.model.value import Value
from sdpcore.model.writing import save_problem
from sdpcore.output import FilePath

OBJECTIVES = ("first-hit", "terminal", "stay")


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ReachAvoid(Value):
    """A finite-horizon stochastic reach-avoid problem.

    Parameters
    ----------
    system : LinearSystem or SwitchedSystem, or a list of `horizon` of them
    inputs : Set, or a list of `horizon` sets, optional
        The admissible inputs: bounded, and not empty. Left out if the system has no input.
    safe : Set, or a list of ``horizon + 1`` sets
    horizon : int
        The number of steps, T.
    target : Set, or a list of ``horizon + 1`` sets, optional
        Only its safe part counts. The objective ``"stay"`` has none.
    objective : {"first-hit", "terminal", "stay"}
        Reach the target by step T, having been safe until then; be safe throughout and in the
        target at step T; or just be safe throughout.
    obstacles : sequence of Set
        Taken out of the safe set at every step.
    name, source : str
        Free text.

    Attributes
    ----------
    n_states, n_inputs : int
    state_names : tuple of str
        The names that the system gives its states, or else ``x1`` to ``xn``.

    Examples
    --------
    >>> import sdpcore as sc
    >>> problem = sc.ReachAvoid(
    ...     system=sc.LinearSystem(A=1, B=1, noise=sc.Gaussian(0.01), states=["level"]),
    ...     inputs=sc.Box(-0.1, 0.1), safe=sc.Box(-1, 1), target=sc.Ball(0, 0.1), horizon=5,
    ... )
    >>> problem.n_inputs, problem.state_names
    (1, ('level',))
    """

    system: System | tuple[System, ...]
    inputs: Set | tuple[Set, ...] | None
    safe: Set | tuple[Set, ...]
    horizon: int
    target: Set | tuple[Set, ...] | None
    objective: str
    obstacles: tuple[Set, ...]
    name: str
    source: str
    if TYPE_CHECKING:
        n_states: int
        n_inputs: int
        state_names: tuple[str, ...]
        _modes: tuple[tuple[Mode, ...], ...]

    def __init__(
        self,
        *,
        system: Any,
        inputs: Any = None,
        safe: Any,
        horizon: int,
        target: Any = None,
        objective: str = "first-hit",
        obstacles: Any = (),
        name: str = "",
        source: str = "",
    ) -> None:
        horizon = as_count(horizon, "horizon", 1, MAX_HORIZON)
        objective = _as_objective(objective, has_target=target is not None)
        system = as_schedule(system, "system", horizon, _as_system)
        n_states, n_inputs = at_step(system, 0).modes[0].B.shape
        names = _shared_names(system) or default_names(n_states)
        of_states = partial(as_set, dim=n_states, names=names)
        of_inputs = partial(as_set, dim=n_inputs)
        self._store(
            system=system,
            inputs=None if inputs is None else as_schedule(inputs, "inputs", horizon, of_inputs),
            safe=as_schedule(safe, "safe", horizon + 1, of_states),
            horizon=horizon,
            target=None
            if target is None
            else as_schedule(target, "target", horizon + 1, of_states),
            objective=objective,
            obstacles=as_obstacles(obstacles, n_states, names),
            name=_as_text(name, "name"),
            source=_as_text(source, "source"),
        )
        self._store(n_states=n_states, n_inputs=n_inputs, state_names=names)
        self._check_dimensions()
        for field, input_set in labelled(self.inputs or (), "inputs"):
            _check_input_set(input_set, field)
        systems = [at_step(self.system, k) for k in range(horizon)]
        distinct = {id(part): part for part in systems}
        modes = {key: possible_modes(part) for key, part in distinct.items()}
        self._store(_modes=tuple(modes[id(part)] for part in systems))

    def _check_dimensions(self) -> None:
        shape = (self.n_states, self.n_inputs)
        for field, system in labelled(self.system, "system"):
            if system.modes[0].B.shape != shape:
                raise ProblemError(
                    f"{field}: its B has shape {system.modes[0].B.shape}, "
                    f"but that of system[0] has shape {shape}"
                )
        if self.n_inputs and self.inputs is None:
            raise ProblemError(
                f"inputs: is missing; the system has {self.n_inputs} "
                f"input{'s' * (self.n_inputs > 1)}. For a system with none, leave out B too"
            )
        if not self.n_inputs and self.inputs is not None:
            raise ProblemError("inputs: the system has no input; give it a B, or leave this out")
        for name in ("inputs", "safe", "target", "obstacles"):
            wanted, unit = (shape[1], "input") if name == "inputs" else (shape[0], "state")
            for field, part in labelled(getattr(self, name) or (), name):
                if name != "inputs" and part.finite_points is not None:
                    raise ProblemError(f"{field}: a finite set of points is for inputs only")
                if part.dim != wanted:
                    on_fewer_states = name != "inputs" and part.dim < wanted
                    hint = "; to limit only some, say which with 'on'" if on_fewer_states else ""
                    raise ProblemError(
                        f"{field}: has dimension {part.dim}, but the system has "
                        f"{wanted} {unit}{'s' * (wanted > 1)}{hint}"
                    )

    def modes_at(self, step: int) -> tuple[Mode, ...]:
        """The modes that lead from `step` to the next, with positive weights that sum to 1.

        G and the offset are folded into their noise.
        """
        return self._modes[step]

    def inputs_at(self, step: int) -> Set:
        """The admissible inputs at `step`; a set of dimension 0 if there is no input."""
        return NO_INPUTS if self.inputs is None else at_step(self.inputs, step)

    def safe_at(self, step: int) -> Set:
        """The safe set at `step`, before the obstacles are taken out."""
        return at_step(self.safe, step)

    def goal_at(self, step: int) -> Set | None:
        """The set in whose safe part a run has succeeded at `step`, if there is one."""
        if self.objective != "first-hit" and step < self.horizon:
            return None
        return at_step(self.safe if self.target is None else self.target, step)

    def is_safe(self, states: ArrayLike, step: int, tolerance: float = 0.0) -> Bools:
        """Whether each state is in the safe set and in no obstacle; `tolerance` widens that."""
        safe = self.safe_at(step).contains(states, tolerance)
        for obstacle in self.obstacles:
            safe = safe & ~obstacle.contains(states, -tolerance)
        return safe

    def in_goal(self, states: ArrayLike, step: int, tolerance: float = 0.0) -> Bools:
        """Whether a run that has been safe so far succeeds by being at each state at `step`."""
        goal = self.goal_at(step)
        if goal is None:
            return np.zeros(np.shape(states)[:-1], dtype=bool)
        return self.is_safe(states, step, tolerance) & goal.contains(states, tolerance)

    def save(self, path: FilePath) -> None:
        """Write a problem file: TOML if `path` ends in ``.toml``, and JSON otherwise.

        It is written whole or not at all, and `load_problem` reads it as an equal problem.

        Parameters
        ----------
        path : str or path-like
        """
        save_problem(self, path)

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return (
            f"<ReachAvoid{name}: objective={self.objective!r}, horizon={self.horizon}, "
            f"n_states={self.n_states}, n_inputs={self.n_inputs}, obstacles={len(self.obstacles)}>"
        )


def _as_system(value: Any, field: str) -> System:
    if isinstance(value, System):
        return value
    hint = "; use LinearSystem.from_state_space(system, noise)" if hasattr(value, "dt") else ""
    raise ProblemError(
        f"{field}: expected a LinearSystem or a SwitchedSystem, got {brief(value)}{hint}"
    )


def _shared_names(systems: System | tuple[System, ...]) -> tuple[str, ...] | None:
    """The state names of those systems that give any, which must agree."""
    named = [(field, part.states) for field, part in labelled(systems, "system") if part.states]
    for field, names in named:
        if names != named[0][1]:
            raise ProblemError(f"{field}.states: differ from those of {named[0][0]}")
    return named[0][1] if named else None


def _as_text(value: Any, field: str) -> str:
    if not isinstance(value, str):
        raise ProblemError(f"{field}: must be text, got {brief(value)}")
    return value.encode("utf-8", "backslashreplace").decode()  # no file can hold a lone surrogate


def _as_objective(value: Any, has_target: bool) -> str:
    word = (
        value.strip().lower().replace("_", "-").replace(" ", "-") if isinstance(value, str) else ""
    )
    if word not in OBJECTIVES:
        raise ProblemError(f"objective: {brief(value)} is unknown; {suggestion(word, OBJECTIVES)}")
    if word == "stay" and has_target:
        raise ProblemError("target: the objective 'stay' takes none; drop it, or use 'terminal'")
    if word != "stay" and not has_target:
        raise ProblemError(f"target: is missing; the objective {word!r} needs one")
    return word


def _check_input_set(inputs: Set, field: str) -> None:
    if not inputs.contains(inputs.inner_point(), INPUT_ROUNDING):
        raise ProblemError(f"{field}: the input set is empty: no point of it was found")
    bounded = (np.abs(inputs.bounding_box()) <= MAX_INPUT).all(axis=0)
    if not bounded.all():
        doubt = "" if inputs.is_box else ", or cannot be proved bounded,"
        raise ProblemError(
            f"{field}: the input set is unbounded{doubt} in coordinate {bounded.argmin()}; "
            f"give that input limits within ±{MAX_INPUT:g}"
        )
