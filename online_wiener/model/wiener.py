"""The Wiener model: linear dynamics seen through an unknown field."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments, as_moments
from online_wiener.core.validation import Array, as_array, as_number, require_memory
from online_wiener.model.basis import Basis, FourierBasis
from online_wiener.model.dynamics import LinearDynamics

POINTS_PER_BLOCK = 2048
"""A field is evaluated in blocks, so that memory does not grow with points × K."""
SMALLER_BASIS = "Use a smaller basis."


@dataclass(frozen=True)
class Relief:
    """Detail finer than the basis, which repeats from one sample to the next.

    It adds r to a sample, with Cov(r, r') = `std`² exp(−d / `length`). Here d is the distance
    travelled between the two samples: the sum of ‖E x_{t+1} − E x_t‖ over the steps between them.
    Trajectories have independent relief.
    """

    std: float
    length: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "std", as_number(self.std, "std", least=0.0))
        object.__setattr__(self, "length", as_number(self.length, "length", least=0.0, strict=True))


NO_RELIEF = Relief(std=0.0, length=1.0)


@dataclass(frozen=True, eq=False, init=False)
class WienerModel:
    """y_t = φ(x_t)·θ + r_t + v_t, where x follows `dynamics` and θ has the moments `prior`.

    `measurement_variance` is that of v_t: a positive number, or one for each time from 0.
    `relief` describes r_t, which is zero in the paper.
    """

    dynamics: LinearDynamics
    basis: Basis
    prior: Moments
    measurement_variance: Array
    relief: Relief

    def __init__(
        self,
        dynamics: LinearDynamics,
        basis: Basis,
        prior: Moments,
        measurement_variance: ArrayLike,
        relief: Relief = NO_RELIEF,
    ) -> None:
        for name, value, kind in (
            ("dynamics", dynamics, LinearDynamics),
            ("basis", basis, Basis),
            ("relief", relief, Relief),
        ):
            if not isinstance(value, kind):
                raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}.")
            object.__setattr__(self, name, value)
        if isinstance(basis, FourierBasis) and basis.frequencies.shape[1] != dynamics.state_size:
            raise InputError(
                f"basis has frequencies of {basis.frequencies.shape[1]} entries, but the state "
                f"has {dynamics.state_size}. Put 0 for each entry that the field ignores."
            )
        variance = as_array(measurement_variance, "measurement_variance", (), (None,))
        if (variance <= 0.0).any():
            raise InputError("measurement_variance must be above 0.")
        object.__setattr__(self, "prior", as_moments(prior, "prior", basis.size))
        object.__setattr__(self, "measurement_variance", variance)

    def variances(self, count: int) -> Array:
        """Return the variance of v_t for the first `count` times."""
        variance = self.measurement_variance
        if variance.ndim == 0:
            return np.broadcast_to(variance, (count,))
        if count > len(variance):
            raise InputError(
                f"measurement_variance covers {len(variance)} times, but {count} are needed."
            )
        return variance[:count]

    def fourier_basis(self, user: str) -> FourierBasis:
        """Return the basis, for a `user` whose formulas hold for Fourier bases only."""
        if not isinstance(self.basis, FourierBasis):
            raise InputError(f"{user} needs a FourierBasis. batch_estimate takes any basis.")
        return self.basis


def as_model(value: object) -> WienerModel:
    """Return `value` if it is a model whose K × K matrices fit in memory."""
    if not isinstance(value, WienerModel):
        raise InputError(f"model must be a WienerModel, not {type(value).__name__}.")
    K = value.basis.size
    require_memory(16 * K**2, f"A basis of {K:,} functions", SMALLER_BASIS)
    return value


def evaluate_field(
    basis: Basis, coefficients: Moments, relief: float, points: ArrayLike
) -> tuple[Array, Array]:
    """Return the field's mean and standard deviation at `points` (..., n_x), with `relief` in."""
    x = np.atleast_1d(as_array(points, "points"))
    rows = x.reshape(-1, x.shape[-1])
    mean, variance = np.empty(len(rows)), np.empty(len(rows))
    for first in range(0, len(rows), POINTS_PER_BLOCK):
        block = slice(first, first + POINTS_PER_BLOCK)
        phi = basis(rows[block])
        mean[block] = phi @ coefficients.mean
        variance[block] = np.einsum("pk,pk->p", phi @ coefficients.cov, phi)
    std = np.sqrt(np.maximum(variance, 0.0) + relief**2)
    return mean.reshape(x.shape[:-1]), std.reshape(x.shape[:-1])
