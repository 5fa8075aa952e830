"""A random vector, known by its mean and covariance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, as_array, as_covariance

WELL_CONDITIONED = 1e-5
"""The least Cholesky pivot of a correlation matrix that is trusted not to hide an exact direction.
A larger one sends more matrices to the slower eigendecomposition."""


@dataclass(frozen=True, eq=False, init=False)
class Moments:
    """The mean μ and the covariance Σ of a random vector, as read-only arrays.

    Args:
        mean: μ (n,).
        cov: Σ (n, n), in the units of μ squared. It is symmetric and positive semidefinite, and may
            be singular: zeros mean that the vector is known exactly.

    Raises:
        InputError: If the shapes differ, a number is not finite, or `cov` is no covariance.

    Example:
        A position that is known to 2 m along x, and exactly along y:

        >>> import online_wiener as ow
        >>> start = ow.Moments([10.0, 5.0], [[4.0, 0.0], [0.0, 0.0]])
        >>> start.cov.diagonal() ** 0.5
        array([2., 0.])
    """

    mean: Array
    cov: Array

    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        vector = as_array(mean, "mean", (None,))
        object.__setattr__(self, "mean", vector)
        object.__setattr__(self, "cov", as_covariance(cov, "cov", len(vector)))

    def __reduce__(self) -> tuple[Any, ...]:
        return trusted_moments, (self.mean, self.cov)  # so that a copy is read-only too


def trusted_moments(mean: Array, cov: Array) -> Moments:
    """Wrap arrays that the library computed, read-only and without the O(n³) check or a copy."""
    moments = object.__new__(Moments)
    mean.setflags(write=False)
    cov.setflags(write=False)
    vars(moments).update(mean=mean, cov=cov)
    return moments


def whitening(cov: Array) -> tuple[Array, Array]:
    """Return W (r, n) and its right inverse (n, r), with W `cov` Wᵀ = I.

    r is the rank of `cov` (n, n). Its correlations are factored, since the variances may span many
    decades.
    """
    scale = np.sqrt(np.maximum(cov.diagonal(), 0.0))
    inverse = np.divide(1.0, scale, out=np.zeros_like(scale), where=scale > 1e-150)
    correlation = cov * inverse * inverse[:, None]
    root, failure = lapack.dpotrf(correlation, lower=True)
    if not failure and root.diagonal().min() > WELL_CONDITIONED:
        return lapack.dtrtri(root, lower=True)[0] * inverse, scale[:, None] * root
    values, vectors = np.linalg.eigh(correlation)
    kept = values > len(values) * np.finfo(float).eps * values[-1]
    axes, sizes = vectors[:, kept], np.sqrt(values[kept])
    return (axes / sizes).T * inverse, scale[:, None] * axes * sizes


def as_moments(value: object, name: str, size: int) -> Moments:
    """Return `value` if it is the Moments of `size` entries, or raise InputError about `name`."""
    if not isinstance(value, Moments):
        raise InputError(f"{name} must be Moments(mean, cov), not {type(value).__name__}.")
    if len(value.mean) != size:
        raise InputError(f"{name} must have {size} entries, not {len(value.mean)}.")
    return value
