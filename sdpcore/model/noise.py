"""Gaussian noise, and mixtures of it."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import EPS, Floats
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_MODES
from sdpcore.model.checks.matrices import (
    as_square,
    check_dimension,
    correlation_spectrum,
    symmetrised,
)
from sdpcore.model.checks.validation import as_array, brief, check_size, within
from sdpcore.model.value import Value

_WEIGHT_SLACK = 1e-6  # admits single precision, and thirds written to seven digits
# A relative negative eigenvalue beyond this is not double-precision rounding, and is removed.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Gaussian(Value):
    """Gaussian noise.

    Parameters
    ----------
    cov : array_like, shape (n, n) or (n,)
        Symmetric positive semidefinite; it may be singular, or zero. A vector holds the
        variances of independent coordinates.
    mean : array_like, shape (n,), optional
        Zero by default.

    Attributes
    ----------
    factor : ndarray, shape (n, rank)
        L with ``cov = L Lᵀ`` up to rounding.

    Examples
    --------
    >>> import sdpcore as sc
    >>> sc.Gaussian([0.01, 0.04])
    Gaussian(cov=[[0.01, 0.0], [0.0, 0.04]], mean=[0.0, 0.0])
    """

    cov: Floats
    mean: Floats
    if TYPE_CHECKING:
        factor: Floats

    def __init__(self, cov: ArrayLike, mean: ArrayLike | None = None) -> None:
        cov = _as_covariance(cov)
        mean = np.zeros(len(cov)) if mean is None else as_array(mean, "mean", 1)
        if len(mean) != len(cov):
            raise ProblemError(f"mean: has length {len(mean)}, but cov has shape {cov.shape}")
        scale, values, vectors = correlation_spectrum(cov, "cov", "positive semidefinite")
        kept = values > 4 * EPS * values[-1]
        factor = scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])
        if values[0] < -_NEGLIGIBLE * values[-1]:
            cov = symmetrised(factor @ factor.T, "cov")
        self._store(cov=cov, mean=mean, factor=factor)

    @classmethod
    def from_scipy(cls, distribution: Any) -> "Gaussian":
        """Convert a frozen ``scipy.stats.multivariate_normal``.

        Parameters
        ----------
        distribution : scipy.stats.multivariate_normal(mean, cov)

        Returns
        -------
        Gaussian

        Examples
        --------
        >>> import sdpcore as sc
        >>> from scipy import stats
        >>> sc.Gaussian.from_scipy(stats.multivariate_normal([1], 4))
        Gaussian(cov=[[4.0]], mean=[1.0])
        """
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

    Examples
    --------
    >>> import sdpcore as sc
    >>> calm, gust = sc.Gaussian(0.01), sc.Gaussian(0.04, mean=0.5)
    >>> sc.GaussianMixture([0.8, 0.2], [calm, gust]).weights.tolist()
    [0.8, 0.2]
    """

    weights: Floats
    components: tuple[Gaussian, ...]

    def __init__(self, weights: ArrayLike, components: Any) -> None:
        weights = as_array(weights, "weights", 1)
        parts = tuple(
            as_gaussian(part, f"components[{i}]")
            for i, part in enumerate(as_branches(components, "components"))
        )
        if len(weights) != len(parts):
            raise ProblemError(f"weights: there are {len(weights)} for {len(parts)} components")
        check_weights(weights, "weights")
        for i, part in enumerate(parts):
            if part.cov.shape != parts[0].cov.shape:
                raise ProblemError(
                    f"components[{i}].cov: has shape {part.cov.shape}, "
                    f"but that of components[0] has shape {parts[0].cov.shape}"
                )
        self._store(weights=weights, components=parts)

    @classmethod
    def from_sklearn(cls, mixture: Any) -> "GaussianMixture":
        """Convert a fitted ``sklearn.mixture.GaussianMixture`` of any ``covariance_type``.

        Parameters
        ----------
        mixture : sklearn.mixture.GaussianMixture

        Returns
        -------
        GaussianMixture

        Examples
        --------
        >>> import sdpcore as sc
        >>> from sklearn.mixture import GaussianMixture
        >>> fitted = GaussianMixture(2, random_state=0).fit([[0.0], [0.1], [1.0], [1.1]])
        >>> len(sc.GaussianMixture.from_sklearn(fitted).components)
        2
        """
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


def _as_covariance(value: Any) -> Floats:
    matrix = as_array(value, "cov", 2)
    if min(matrix.shape) == 1:
        check_dimension(matrix.size, "cov")
        matrix = np.diag(matrix.ravel())
    return symmetrised(as_square(matrix, "cov"), "cov")


def noise_on_states(noise: Gaussian, G: Floats | None, offset: Floats | None) -> Gaussian:
    """The law of ``offset + G w``, for w drawn from `noise`."""
    if G is None and offset is None:
        return noise
    mean = (noise.mean if G is None else G @ noise.mean) + (0 if offset is None else offset)
    with within("offset" if G is None else "G", ": the noise on the states is too large: "):
        if G is None:
            return Gaussian(noise.cov, mean)
        # Exact if G only picks coordinates. Cancellation can make it indefinite; a square is not.
        with suppress(ProblemError):
            return Gaussian(G @ noise.cov @ G.T, mean)
        root = G @ noise.factor
        return Gaussian(root @ root.T, mean)


def as_gaussian(noise: Any, field: str) -> Gaussian:
    """A Gaussian, converted if it comes from SciPy."""
    if isinstance(noise, Gaussian):
        return noise
    if type(noise).__name__ != "multivariate_normal_frozen":
        is_matrix = isinstance(noise, np.ndarray | list | float | int)
        hint = "; if that is the covariance, write Gaussian(cov)" if is_matrix else ""
        raise ProblemError(f"{field}: expected a Gaussian(cov, mean), got {brief(noise)}{hint}")
    with within(field):
        return Gaussian.from_scipy(noise)


def as_branches(items: Any, field: str) -> tuple[Any, ...]:
    """The modes or components of a mixture."""
    if not isinstance(items, list | tuple) or not items:
        raise ProblemError(f"{field}: expected a list with at least one entry")
    check_size(len(items), MAX_MODES, field, field)
    return tuple(items)


def check_weights(weights: Floats, field: str) -> None:
    """Refuse weights that are not probabilities with sum 1."""
    if weights.min() < 0:
        raise ProblemError(f"{field}: must not be negative, got {weights.min():g}")
    if abs(weights.sum() - 1) > _WEIGHT_SLACK:
        raise ProblemError(f"{field}: the weights must sum to 1, but sum to {weights.sum():.9g}")
