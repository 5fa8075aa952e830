"""The Wiener model: linear dynamics, observed through an unknown nonlinear field."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments, as_moments
from online_wiener.core.validation import Array, ReadOnlyArrays, as_array, as_number, require_memory
from online_wiener.model.basis import Basis, FourierBasis
from online_wiener.model.dynamics import LinearDynamics

POINTS_PER_BLOCK = 2048
"""Points at which a field is evaluated at once. More take fewer calls, and K floats each."""
SMALLER_BASIS = "Use a smaller basis."
"""The advice in an error about a basis that does not fit in memory."""


@dataclass(frozen=True)
class Relief:
    """The part of the field that is finer than the basis can represent.

    The paper assumes that the field lies exactly in the span of the basis, and real ground does
    not. What is left over is similar in neighbouring samples, so it does not average out as white
    noise would. It is modelled as a term r of each sample, with zero mean and

        Cov(r, r') = std² exp(−d / length).

    Here d is the distance travelled between the two samples: the sum of ‖E x_{t+1} − E x_t‖ over
    the steps between them. Different trajectories have independent relief. An estimator's `field`
    includes `std` in its standard deviation.

    Args:
        std: The standard deviation of r, in the field's unit. With 0 there is no relief.
        length: The correlation length, in the state's unit.

    Raises:
        InputError: If `std` is negative, `length` is not positive, or either is not finite.

    Example:
        A hundred samples at one place average out their noise, but not the relief there:

        >>> import online_wiener as ow
        >>> def error(relief):
        ...     dynamics = ow.LinearDynamics([[1.0]], [[1.0]], [[0.0]])
        ...     level = ow.FunctionBasis(lambda x: x**0, size=1)
        ...     model = ow.WienerModel(dynamics, level, ow.Moments([0], [[1]]), 0.01, relief)
        ...     start, inputs = ow.Moments([0], [[0]]), [[0.0]] * 99
        ...     return round(ow.batch_estimate(model, start, inputs, draws=2).expected_error, 4)
        >>> error(ow.Relief(std=0.0, length=5.0)), error(ow.Relief(std=0.5, length=5.0))
        (0.0001, 0.2001)
    """

    std: float
    length: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "std", as_number(self.std, "std", least=0.0))
        object.__setattr__(self, "length", as_number(self.length, "length", least=0.0, strict=True))


NO_RELIEF = Relief(std=0.0, length=1.0)


@dataclass(frozen=True, eq=False, init=False)
class WienerModel(ReadOnlyArrays):
    """Everything that is known before the first sample: the paper's equations (1) and (2).

        x_{t+1} = A_t x_t + B_t u_t + w_{t+1},
        y_t = φ(x_t)·θ + r_t + v_t.

    The inputs u and the samples y are known, the state x is hidden, and the coefficients θ of the
    field are to be estimated. θ, x_0, the process noise w, the relief r and the white measurement
    noise v are independent of each other. The paper has no relief.

    A model cannot be changed, so estimators may share one. Its arguments are kept as read-only
    attributes, in a copy or a pickle too.

    Args:
        dynamics: A, B and the distribution of w.
        basis: The K functions φ: a `FourierBasis` or a `FunctionBasis`.
        prior: The mean (K,) and covariance (K, K) of θ. The covariance may be singular.
        measurement_variance: The variance of v_t, in the field's unit squared: one positive number,
            or an array with one for each time of a trajectory, from 0.
        relief: The statistics of r. By default there is none.

    Raises:
        InputError: If an argument has the wrong type, the sizes of the dynamics, basis and prior
            disagree, or a variance is not positive.

    Example:
        >>> import numpy as np
        >>> import online_wiener as ow
        >>> model = ow.WienerModel(
        ...     dynamics=ow.LinearDynamics(A=np.eye(2), B=np.eye(2), Q=1e-3 * np.eye(2)),
        ...     basis=ow.FourierBasis([[0.5, 0.0], [0.0, 0.5]]),
        ...     prior=ow.Moments(mean=[10.0, 1.0, 0.0], cov=np.eye(3)),
        ...     measurement_variance=0.01,
        ... )
        >>> float(model.basis([0.0, 0.0]) @ model.prior.mean)  # the prior's field at the origin
        12.0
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
        """Return the variance of the measurement noise at the first times of a trajectory.

        Args:
            count: The number of times, from t = 0.

        Returns:
            A read-only array (count,), in the field's unit squared.

        Raises:
            InputError: If `measurement_variance` is an array with fewer entries.
        """
        variance = self.measurement_variance
        if variance.ndim == 0:
            return np.broadcast_to(variance, (count,))
        if count > len(variance):
            raise InputError(
                f"measurement_variance covers {len(variance)} times, but {count} are needed."
            )
        return variance[:count]

    def fourier_basis(self, user: str) -> FourierBasis:
        """Return the basis, for a caller whose formulas hold only for a Fourier basis.

        Args:
            user: The caller's name, for the error message.

        Returns:
            `basis`, which is then known to be a `FourierBasis`.

        Raises:
            InputError: If the basis is of another kind.
        """
        if not isinstance(self.basis, FourierBasis):
            raise InputError(f"{user} needs a FourierBasis. batch_estimate takes any basis.")
        return self.basis


def as_model(value: object) -> WienerModel:
    """Return `value`, or raise InputError unless it is a model that fits in memory."""
    if not isinstance(value, WienerModel):
        raise InputError(f"model must be a WienerModel, not {type(value).__name__}.")
    K = value.basis.size
    require_memory(16 * K**2, f"A basis of {K:,} functions", SMALLER_BASIS)
    return value


def evaluate_field(
    basis: Basis, coefficients: Moments, relief: float, points: ArrayLike
) -> tuple[Array, Array]:
    """Return the field's mean φ·μ and its standard deviation √(φᵀΣφ + relief²).

    Args:
        basis: The K functions φ.
        coefficients: The mean μ and covariance Σ of θ.
        relief: The standard deviation of what the basis leaves out, in the field's unit.
        points: (..., n_x), in the state's units.

    Returns:
        Two arrays (...), in the field's unit.
    """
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
