"""Dynamics: ``x⁺ = A x + B u + offset + G w``, with one mode drawn afresh at every step."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_STATES
from sdpcore.model.checks.matrices import as_square, check_dimension
from sdpcore.model.checks.names import as_names
from sdpcore.model.checks.validation import as_array, brief, check_size, within
from sdpcore.model.noise import (
    Gaussian,
    GaussianMixture,
    as_branches,
    as_gaussian,
    check_weights,
    noise_on_states,
)
from sdpcore.model.state_space import check_state_space, state_labels
from sdpcore.model.value import Value


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Mode(Value):
    """One branch of a `SwitchedSystem`.

    Parameters
    ----------
    weight : float
        The probability of this mode at each step.
    A, B : array_like
        As for `LinearSystem`.
    noise : Gaussian
    G, offset : array_like, optional
        As for `LinearSystem`.

    Examples
    --------
    >>> import sdpcore as sc
    >>> sc.Mode(0.1, A=0.9, B=1, noise=sc.Gaussian(0.01), offset=-0.5).weight
    0.1
    """

    weight: float
    A: Floats
    B: Floats
    noise: Gaussian
    G: Floats | None
    offset: Floats | None
    if TYPE_CHECKING:
        _on_states: Gaussian  # the law of offset + G w

    def __init__(
        self,
        weight: float,
        A: ArrayLike,
        B: ArrayLike | None,
        noise: Any,
        *,
        G: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> None:
        weight, noise = float(as_array(weight, "weight", 0)), as_gaussian(noise, "noise")
        if weight < 0:
            raise ProblemError(f"weight: must not be negative, got {weight:g}")
        self._fill(weight, noise, **_as_dynamics(A, B, G, offset, noise))

    def _fill(
        self,
        weight: float,
        noise: Gaussian,
        A: Floats,
        B: Floats,
        G: Any = None,
        offset: Any = None,
    ) -> "Mode":
        """Store parts that have been validated already, and share their arrays."""
        self._store(weight=weight, A=A, B=B, noise=noise, G=G, offset=offset)
        self._store(_on_states=noise_on_states(noise, G, offset))
        return self


class System(Value):
    """What both kinds of system share. They are equal if their modes and state names are."""

    modes: tuple[Mode, ...]
    states: tuple[str, ...] | None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, System):
            return NotImplemented
        return self.modes == other.modes and self.states == other.states

    def __hash__(self) -> int:
        return hash(self.modes)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class LinearSystem(System):
    """The discrete-time system ``x⁺ = A x + B u + offset + G w``.

    Parameters
    ----------
    A : array_like, shape (n, n)
    B : array_like, shape (n, m), or None
        A flat list is a column, or a row if there is one state. With None, or no columns, the
        system has no input, and `B` has shape (n, 0).
    noise : Gaussian or GaussianMixture
        The law of w, which is independent from step to step. A frozen SciPy
        ``multivariate_normal`` or a fitted scikit-learn ``GaussianMixture`` is converted.
    G : array_like, shape (n, p), optional
        How p noise variables enter the state. The identity by default.
    offset : array_like, shape (n,), optional
        A constant term, such as gravity. Zero by default.
    states : sequence of str, optional
        The states' names, for sets, tables and pictures.

    Examples
    --------
    >>> import sdpcore as sc
    >>> falling = sc.LinearSystem(
    ...     [[1, 0.1], [0, 1]], [0.005, 0.1], sc.Gaussian(0.04),
    ...     G=[0.005, 0.1], offset=[-0.049, -0.98], states=["height", "speed"],
    ... )
    >>> falling.G.shape, falling.states
    ((2, 1), ('height', 'speed'))
    """

    A: Floats
    B: Floats
    noise: Gaussian | GaussianMixture
    G: Floats | None
    offset: Floats | None
    states: tuple[str, ...] | None

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None,
        noise: Any,
        *,
        G: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        states: Any = None,
    ) -> None:
        if hasattr(noise, "covariance_type"):
            with within("noise"):
                noise = GaussianMixture.from_sklearn(noise)
        if isinstance(noise, GaussianMixture):
            parts = list(zip(noise.weights.tolist(), noise.components, strict=True))
        else:
            noise = as_gaussian(noise, "noise")
            parts = [(1.0, noise)]
        dynamics = _as_dynamics(A, B, G, offset, parts[0][1])
        self._store(**dynamics, noise=noise, states=as_names(states, len(dynamics["A"]), "states"))
        self._store(modes=tuple(Mode.__new__(Mode)._fill(*part, **dynamics) for part in parts))

    @classmethod
    def from_state_space(
        cls,
        system: Any,
        noise: Any,
        *,
        G: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        states: Any = None,
    ) -> "LinearSystem":
        """Take A, B and the states' names from a model of python-control or SciPy.

        Parameters
        ----------
        system : control.StateSpace or scipy.signal.StateSpace
            In discrete time. To limit its outputs, use ``a_set.on(system.C)``.
        noise, G, offset
            As for `LinearSystem`.
        states : sequence of str, optional
            Names to use instead of the model's own.

        Returns
        -------
        LinearSystem

        Examples
        --------
        >>> import sdpcore as sc
        >>> from scipy import signal
        >>> model = signal.StateSpace(0.9, 1, 1, 0, dt=0.1)
        >>> sc.LinearSystem.from_state_space(model, sc.Gaussian(0.01)).A.tolist()
        [[0.9]]
        """
        check_state_space(system)
        names = state_labels(system) if states is None else states
        return cls(system.A, system.B, noise, G=G, offset=offset, states=names)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class SwitchedSystem(System):
    """A system that draws one of its modes at each step, after the input has been chosen.

    Parameters
    ----------
    modes : sequence of Mode
        Their weights sum to 1.
    states : sequence of str, optional
        The states' names.

    Examples
    --------
    >>> import sdpcore as sc
    >>> noise = sc.Gaussian(0.01)
    >>> lossy = sc.SwitchedSystem([sc.Mode(0.9, 1, 1, noise), sc.Mode(0.1, 1, 0, noise)])
    >>> len(lossy.modes)
    2
    """

    modes: tuple[Mode, ...]
    states: tuple[str, ...] | None

    def __init__(self, modes: Any, *, states: Any = None) -> None:
        modes = as_branches(modes, "modes")
        for i, mode in enumerate(modes):
            if not isinstance(mode, Mode):
                raise ProblemError(f"modes[{i}]: expected a Mode, got {brief(mode)}")
            if mode.B.shape != modes[0].B.shape:
                raise ProblemError(
                    f"modes[{i}].B: has shape {mode.B.shape}, "
                    f"but that of modes[0] has shape {modes[0].B.shape}"
                )
        check_weights(np.array([mode.weight for mode in modes]), "modes")
        self._store(modes=modes, states=as_names(states, len(modes[0].A), "states"))


def possible_modes(system: System) -> tuple[Mode, ...]:
    """The modes of positive weight, as ``x⁺ = A x + B u + w``, with weights that sum to 1.

    Each mode's G and offset are folded into its noise.
    """
    total = math.fsum(mode.weight for mode in system.modes)
    return tuple(
        Mode.__new__(Mode)._fill(mode.weight / total, mode._on_states, mode.A, mode.B)
        for mode in system.modes
        if mode.weight > 0
    )


def _as_dynamics(A: Any, B: Any, G: Any, offset: Any, noise: Gaussian) -> dict[str, Any]:
    A = as_square(A, "A")
    n, p = len(A), len(noise.cov)
    B = np.empty((n, 0)) if B is None else _as_columns(B, n, "B")
    if G is not None:
        G = _as_columns(G, n, "G")
        check_dimension(G.shape[1], "G")
        if G.shape[1] != p:
            raise ProblemError(
                f"G: needs one column per noise variable, but has shape {G.shape}, "
                f"and noise.cov has shape {noise.cov.shape}"
            )
    elif p != n:
        hint = f"; give a variance for each state, or G of shape ({n}, {p}) to add G w"
        raise ProblemError(
            f"noise.cov: has shape {noise.cov.shape}, but A has shape {A.shape}{hint}"
        )
    if offset is not None:
        offset = as_array(offset, "offset", 1)
        if len(offset) != n:
            raise ProblemError(f"offset: needs one entry per state ({n}), got {len(offset)}")
    return {"A": A, "B": B, "G": G, "offset": offset}


def _as_columns(value: Any, n: int, field: str) -> Floats:
    """A matrix with a row for each of n states, and perhaps no columns."""
    matrix = as_array(value, field, 2)
    if matrix.shape in ((1, 0), (0, 0)):  # an empty list, or MATLAB's []
        return np.empty((n, 0))
    if n > 1 and matrix.shape == (1, n) and np.ndim(value) == 1:
        matrix = matrix.T
    if len(matrix) != n:
        raise ProblemError(f"{field}: needs one row per state ({n}), got shape {np.shape(value)}")
    check_size(matrix.shape[1], MAX_STATES, field, "coordinates")
    return matrix
