"""A random vector, known by its mean and covariance."""

from dataclasses import dataclass
from typing import Self

from numpy.typing import ArrayLike

from online_wiener.errors import InputError
from online_wiener.validation import Array, as_array, as_covariance


@dataclass(frozen=True, eq=False, init=False)
class Moments:
    """The mean μ and covariance Σ of a random vector. Σ may be singular."""

    mean: Array
    cov: Array

    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        vector = as_array(mean, "mean", (None,))
        object.__setattr__(self, "mean", vector)
        object.__setattr__(self, "cov", as_covariance(cov, "cov", len(vector)))

    @classmethod
    def _trusted(cls, mean: Array, cov: Array) -> Self:
        """Take over arrays that the library computed, without the O(n³) check."""
        self = object.__new__(cls)
        mean.flags.writeable = cov.flags.writeable = False
        object.__setattr__(self, "mean", mean)
        object.__setattr__(self, "cov", cov)
        return self


def as_moments(value: object, name: str, size: int) -> Moments:
    """Return `value` if it is the Moments of a vector with `size` entries."""
    if not isinstance(value, Moments):
        raise InputError(f"{name} must be Moments(mean, cov), not {type(value).__name__}.")
    if len(value.mean) != size:
        raise InputError(f"{name} must have {size} entries, not {len(value.mean)}.")
    return value
