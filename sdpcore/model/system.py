"""Dynamics: ``x⁺ = A x + B u + w``, with one mode drawn afresh at every step."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.model.matrices import as_square, check_dimension
from sdpcore.model.noise import Gaussian, GaussianMixture, as_branches, as_gaussian, check_weights
from sdpcore.model.validation import as_array, brief, within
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
    """

    weight: float
    A: Floats
    B: Floats
    noise: Gaussian

    def __init__(self, weight: float, A: ArrayLike, B: ArrayLike, noise: Any) -> None:
        weight, noise = float(as_array(weight, "weight", 0)), as_gaussian(noise, "noise")
        if weight < 0:
            raise ProblemError(f"weight: must not be negative, got {weight:g}")
        A, B = _as_dynamics(A, B, noise)
        self._store(weight=weight, A=A, B=B, noise=noise)


class System(Value):
    """What both kinds of system share. They are equal if their modes are."""

    modes: tuple[Mode, ...]

    def __eq__(self, other: object) -> bool:
        return self.modes == other.modes if isinstance(other, System) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.modes)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class LinearSystem(System):
    """The discrete-time system ``x⁺ = A x + B u + w``.

    Parameters
    ----------
    A : array_like, shape (n, n)
    B : array_like, shape (n, m)
        A flat list is a column, or a row if there is one state.
    noise : Gaussian or GaussianMixture
        The law of w, which is independent from step to step. A frozen SciPy
        ``multivariate_normal`` or a fitted scikit-learn ``GaussianMixture`` is converted.
    """

    A: Floats
    B: Floats
    noise: Gaussian | GaussianMixture

    def __init__(self, A: ArrayLike, B: ArrayLike, noise: Any) -> None:
        if hasattr(noise, "covariance_type"):
            with within("noise"):
                noise = GaussianMixture.from_sklearn(noise)
        if isinstance(noise, GaussianMixture):
            parts = list(zip(noise.weights.tolist(), noise.components, strict=True))
        else:
            noise = as_gaussian(noise, "noise")
            parts = [(1.0, noise)]
        A, B = _as_dynamics(A, B, parts[0][1])
        self._store(A=A, B=B, noise=noise)
        self._store(modes=tuple(_checked_mode(weight, self, part) for weight, part in parts))

    @classmethod
    def from_state_space(cls, system: Any, noise: Any) -> "LinearSystem":
        """Take A and B from a discrete-time state-space model of python-control or SciPy.

        The sets of a problem constrain the state, so C and D play no part.
        """
        from_scipy = any(base.__module__.startswith("scipy.") for base in type(system).__mro__)
        if not all(hasattr(system, name) for name in ("A", "B", "dt")):
            call = "system.to_ss()" if from_scipy else "control.ss(system)"
            hint = f"; convert it with {call}" if hasattr(system, "dt") else ""
            raise ProblemError(f"system: expected a state-space model, got {brief(system)}{hint}")
        if system.dt is None and not from_scipy:
            raise ProblemError(
                "system: its time base is unspecified (dt=None); build it with dt=True if it is "
                "discrete, or else discretise it with control.c2d(system, dt)"
            )
        if not system.dt:
            call = "system.to_discrete(dt)" if from_scipy else "control.c2d(system, dt)"
            raise ProblemError(f"system: is in continuous time; discretise it with {call}")
        return cls(system.A, system.B, noise)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class SwitchedSystem(System):
    """A system that draws one of its modes at each step, after the input has been chosen.

    Parameters
    ----------
    modes : sequence of Mode
        Their weights sum to 1.
    """

    modes: tuple[Mode, ...]

    def __init__(self, modes: Any) -> None:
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
        self._store(modes=modes)


def possible_modes(system: System) -> tuple[Mode, ...]:
    """The modes of positive weight, with the weights scaled to sum to 1."""
    total = math.fsum(mode.weight for mode in system.modes)
    return tuple(
        mode if total == 1 else _checked_mode(mode.weight / total, mode, mode.noise)
        for mode in system.modes
        if mode.weight > 0
    )


def _checked_mode(weight: float, dynamics: LinearSystem | Mode, noise: Gaussian) -> Mode:
    """A mode that shares parts which have been validated already."""
    mode = Mode.__new__(Mode)
    mode._store(weight=weight, A=dynamics.A, B=dynamics.B, noise=noise)
    return mode


def _as_dynamics(A: Any, B: Any, noise: Gaussian) -> tuple[Floats, Floats]:
    A, matrix = as_square(A, "A"), as_array(B, "B", 2)
    if len(A) > 1 and matrix.shape == (1, len(A)) and np.ndim(B) == 1:
        matrix = matrix.T
    if len(matrix) != len(A):
        raise ProblemError(f"B: needs one row per state ({len(A)}), got shape {np.shape(B)}")
    check_dimension(matrix.shape[1], "B")
    if noise.cov.shape != A.shape:
        raise ProblemError(f"noise.cov: has shape {noise.cov.shape}, but A has shape {A.shape}")
    return A, matrix
