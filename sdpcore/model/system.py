"""Noise and dynamics: ``x⁺ = A x + B u + w``, with one mode drawn afresh at every step."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import EPS, Floats
from sdpcore.errors import ProblemError
from sdpcore.model.limits import MAX_MODES
from sdpcore.model.matrices import as_square, check_dimension, correlation_spectrum, symmetrised
from sdpcore.model.validation import as_array, brief, check_size, within
from sdpcore.model.value import Value

_WEIGHT_SLACK = 1e-6  # admits single precision, and thirds written to seven digits


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Gaussian(Value):
    """Gaussian noise.

    Parameters
    ----------
    cov : array_like, shape (n, n)
        Symmetric positive semidefinite; it may be singular, or zero.
    mean : array_like, shape (n,), optional
        Zero by default.

    Attributes
    ----------
    factor : ndarray, shape (n, rank)
        L with ``cov = L Lᵀ`` up to rounding.
    """

    cov: Floats
    mean: Floats
    if TYPE_CHECKING:
        factor: Floats

    def __init__(self, cov: ArrayLike, mean: ArrayLike | None = None) -> None:
        cov = symmetrised(as_square(cov, "cov"), "cov")
        mean = np.zeros(len(cov)) if mean is None else as_array(mean, "mean", 1)
        if len(mean) != len(cov):
            raise ProblemError(f"mean: has length {len(mean)}, but cov has shape {cov.shape}")
        scale, values, vectors = correlation_spectrum(cov, "cov", "positive semidefinite")
        kept = values > 4 * EPS * values[-1]
        factor = scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])
        self._store(cov=cov, mean=mean, factor=factor)

    @classmethod
    def from_scipy(cls, distribution: Any) -> "Gaussian":
        """Convert a frozen ``scipy.stats.multivariate_normal``."""
        if type(distribution).__name__ != "multivariate_normal_frozen":
            raise ProblemError(
                "distribution: expected scipy.stats.multivariate_normal(mean, cov), "
                f"got {brief(distribution)}"
            )
        return cls(distribution.cov, distribution.mean)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class GaussianMixture(Value):
    """Noise that comes from ``components[i]`` with probability ``weights[i]``.

    Parameters
    ----------
    weights : array_like
        Non-negative, with sum 1.
    components : sequence of Gaussian
    """

    weights: Floats
    components: tuple[Gaussian, ...]

    def __init__(self, weights: ArrayLike, components: Any) -> None:
        weights = as_array(weights, "weights", 1)
        parts = tuple(
            _as_gaussian(part, f"components[{i}]")
            for i, part in enumerate(_as_modes(components, "components"))
        )
        if len(weights) != len(parts):
            raise ProblemError(f"weights: there are {len(weights)} for {len(parts)} components")
        _check_weights(weights, "weights")
        for i, part in enumerate(parts):
            if part.cov.shape != parts[0].cov.shape:
                raise ProblemError(
                    f"components[{i}].cov: has shape {part.cov.shape}, "
                    f"but that of components[0] has shape {parts[0].cov.shape}"
                )
        self._store(weights=weights, components=parts)

    @classmethod
    def from_sklearn(cls, mixture: Any) -> "GaussianMixture":
        """Convert a fitted ``sklearn.mixture.GaussianMixture`` of any ``covariance_type``."""
        if not (hasattr(mixture, "covariance_type") and hasattr(mixture, "covariances_")):
            raise ProblemError(
                "mixture: expected a scikit-learn GaussianMixture on which fit() has been called"
            )
        components = []
        for i, mean in enumerate(mixture.means_):
            cov = mixture.covariances_[slice(None) if mixture.covariance_type == "tied" else i]
            # The "diag" and "spherical" types hold variances only. A fit in single precision
            # is symmetric only to that precision.
            cov = (cov + cov.T) / 2 if np.ndim(cov) == 2 else cov * np.eye(len(mean))
            with within(f"components[{i}]"):
                components.append(Gaussian(cov, mean))
        return cls(mixture.weights_, components)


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
        weight, noise = float(as_array(weight, "weight", 0)), _as_gaussian(noise, "noise")
        if weight < 0:
            raise ProblemError(f"weight: must not be negative, got {weight:g}")
        A, B = _as_dynamics(A, B, noise)
        self._store(weight=weight, A=A, B=B, noise=noise)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class LinearSystem(Value):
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
            A, B = _as_dynamics(A, B, noise.components[0])
        else:
            noise = _as_gaussian(noise, "noise")
            A, B = _as_dynamics(A, B, noise)
        self._store(A=A, B=B, noise=noise)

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

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        """One mode for each Gaussian of the noise."""
        if isinstance(self.noise, Gaussian):
            return (_checked_mode(1.0, self, self.noise),)
        parts = zip(self.noise.weights.tolist(), self.noise.components, strict=True)
        return tuple(_checked_mode(weight, self, part) for weight, part in parts)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class SwitchedSystem(Value):
    """A system that draws one of its modes at each step, after the input has been chosen.

    Parameters
    ----------
    modes : sequence of Mode
        Their weights sum to 1.
    """

    modes: tuple[Mode, ...]

    def __init__(self, modes: Any) -> None:
        modes = _as_modes(modes, "modes")
        for i, mode in enumerate(modes):
            if not isinstance(mode, Mode):
                raise ProblemError(f"modes[{i}]: expected a Mode, got {brief(mode)}")
            if mode.B.shape != modes[0].B.shape:
                raise ProblemError(
                    f"modes[{i}].B: has shape {mode.B.shape}, "
                    f"but that of modes[0] has shape {modes[0].B.shape}"
                )
        _check_weights(np.array([mode.weight for mode in modes]), "modes")
        self._store(modes=modes)


System = LinearSystem | SwitchedSystem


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


def _as_gaussian(noise: Any, field: str) -> Gaussian:
    if isinstance(noise, Gaussian):
        return noise
    if type(noise).__name__ != "multivariate_normal_frozen":
        raise ProblemError(f"{field}: expected a Gaussian(cov, mean), got {brief(noise)}")
    with within(field):
        return Gaussian.from_scipy(noise)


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


def _as_modes(items: Any, field: str) -> tuple[Any, ...]:
    if not isinstance(items, list | tuple) or not items:
        raise ProblemError(f"{field}: expected a list with at least one entry")
    check_size(len(items), MAX_MODES, field, field)
    return tuple(items)


def _check_weights(weights: Floats, field: str) -> None:
    if weights.min() < 0:
        raise ProblemError(f"{field}: must not be negative, got {weights.min():g}")
    if abs(weights.sum() - 1) > _WEIGHT_SLACK:
        raise ProblemError(f"{field}: the weights must sum to 1, but sum to {weights.sum():.9g}")
