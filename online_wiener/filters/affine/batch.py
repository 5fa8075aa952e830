"""The best affine estimator of a whole mission (Theorem 3.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array
from online_wiener.filters.affine.drift_alarm import DriftAlarm
from online_wiener.filters.affine.statistics.trajectories import (
    DRAWS,
    BasisStatistics,
    trajectory_statistics,
)
from online_wiener.model.basis import FourierBasis
from online_wiener.model.noise import symmetric_root
from online_wiener.model.trajectories import as_trajectories, taken_samples
from online_wiener.model.wiener import WienerModel, as_model


@dataclass(frozen=True, eq=False)
class BatchEstimate:
    """The result of `batch_estimate`: the estimator θ̂ = `gain` ȳ + `offset`, and its error.

    ȳ holds the S samples that were taken, one trajectory after another. The gain and the offset do
    not depend on ȳ, so they also serve for any other samples taken with the same inputs.

    Attributes:
        gain: Ψ, as (K, S).
        offset: ψ, as (K,).
        expected_error: J = E‖θ − θ̂‖², the trace of the posterior covariance.
        posterior: θ̂ and the covariance of its error, which can be the next prior (Remark 3.4).
        statistics: For each trajectory, an object with its `phi_bar` (Φ̄), `M` and `R`.
    """

    gain: Array
    offset: Array
    expected_error: float
    posterior: Moments
    statistics: tuple[BasisStatistics, ...]


def batch_estimate(
    model: WienerModel,
    start: Moments | Sequence[Moments],
    inputs: Any,
    y: Any = None,
    *,
    noise_cov: Any = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> BatchEstimate:
    """Return the affine estimate of θ with the least mean squared error (Theorem 3.2).

    Drift makes the state x_t random, and so φ(x_t). Let the columns of Φ̄ be its means, and let R
    be the covariance that drift, relief and measurement noise give the samples ȳ. With the prior's
    mean μ and covariance Σ,

        Ψ = ΣΦ̄ (Φ̄ᵀΣΦ̄ + R)⁻¹,    θ̂ = μ + Ψ(ȳ − Φ̄ᵀμ),    J = tr(Σ − ΨΦ̄ᵀΣ).

    The prior need not be Gaussian. Φ̄ and R are exact for a `FourierBasis` (Lemma 4.1), and come
    from Monte Carlo for any other. A trajectory of T steps takes O(T³) time and O(T²) memory.

    Args:
        model: The dynamics, the basis of K functions, the prior and the noise.
        start: The mean (n_x,) and covariance of x_0. For several independent trajectories, give a
            list, and lists of the same length for `inputs` and `y`.
        inputs: (T, n_u), the input of each step.
        y: (T + 1,), the sample at each time, in the field's unit. An entry that is None or masked
            is a time with no sample. Only the posterior's mean depends on the values. Without `y`,
            every time counts as sampled, and that mean stays the prior's.
        noise_cov: For process noise that is correlated in time: Σ_w̄, the covariance of [x_0 − E
            x_0; w_1; ...; w_T], with (T + 1) n_x rows. It replaces `start.cov` and Q. Several
            trajectories take a list, in which None keeps the model's noise.
        draws: The number of simulated paths, for a basis that is not a `FourierBasis`. The Monte
            Carlo error falls as 1/√draws.
        seed: The seed of those paths.

    Returns:
        A `BatchEstimate`, with the `posterior`, the `gain` Ψ, the `offset` ψ = μ − ΨΦ̄ᵀμ and the
        `expected_error` J.

    Raises:
        InputError: If an argument is invalid, the state overflows, the work would not fit in
            memory, or the measurement variance is so small that R is numerically singular.

    Warns:
        DriftWarning: If, by a trajectory's last sample, drift has attenuated every wave of a
            `FourierBasis` to under a tenth.

    Example:
        >>> import numpy as np
        >>> import online_wiener as ow
        >>> dynamics = ow.LinearDynamics([[1.0]], [[1.0]], [[1e-4]])
        >>> prior = ow.Moments([0, 0], 4 * np.eye(2))
        >>> model = ow.WienerModel(dynamics, ow.FourierBasis([[1.0]]), prior, 0.01)
        >>> y = 3 + 2 * np.cos(0.5 * np.arange(21))  # θ = (3, 1), sampled every 0.5 m
        >>> result = ow.batch_estimate(model, ow.Moments([0], [[0]]), np.full((20, 1), 0.5), y)
        >>> result.posterior.mean.round(2).tolist()
        [3.0, 1.0]
        >>> result.gain.shape
        (2, 21)
    """
    prior = as_model(model).prior
    trajectories = as_trajectories(model, start, inputs, y)
    statistics, attenuations = trajectory_statistics(model, trajectories, noise_cov, draws, seed)
    if isinstance(model.basis, FourierBasis):
        for attenuation in attenuations:
            DriftAlarm(model.basis.frequencies).check(attenuation, stacklevel=3)
    blocks = [(part.phi_bar.T, part.R) for part in statistics if part.M.size]
    gain, cov = solve_affine(symmetric_root(prior.cov), blocks)
    expected = np.concatenate([prior.mean @ part.phi_bar for part in statistics])
    samples = expected if y is None else taken_samples(trajectories)
    return BatchEstimate(
        gain=gain,
        offset=prior.mean - gain @ expected,
        expected_error=float(np.trace(cov)),
        posterior=trusted_moments(prior.mean + gain @ (samples - expected), cov),
        statistics=tuple(statistics),
    )


def solve_affine(prior_root: Array, blocks: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return the gain Ψ (K, S) and the posterior covariance (K, K) of Theorem 3.2.

    With R = LLᵀ and H = L⁻¹Φ̄ᵀ, the posterior covariance is ZZᵀ, where Z = Σ_θ^½ U⁻¹ and U is the
    triangular factor in the QR decomposition of [H Σ_θ^½; I]. This square-root form accepts a
    singular prior, and stays positive semidefinite however exact the samples are.

    Args:
        prior_root: (K, K), the square root Σ_θ^½ of the prior's covariance.
        blocks: For each independent block of S_i samples, Φ̄ᵀ (S_i, K) and R (S_i, S_i). Only R's
            lower triangle is read, and it is overwritten.
    """
    K = len(prior_root)
    factors = [upper_cholesky(R) for _, R in blocks]
    whitened = [
        lapack.dtrtrs(factor, rows, trans=1)[0]
        for factor, (rows, _) in zip(factors, blocks, strict=True)
    ]
    stacked = np.vstack([*(H @ prior_root for H in whitened), np.eye(K)])
    U = lapack.dgeqrf(stacked, lwork=64 * K)[0][:K]
    Z = lapack.dtrtrs(U, prior_root, trans=1)[0].T
    columns = [
        lapack.dtrtrs(factor, (H @ Z) @ Z.T)[0] for factor, H in zip(factors, whitened, strict=True)
    ]
    return np.vstack([np.empty((0, K)), *columns]).T, Z @ Z.T


def upper_cholesky(R: Array) -> Array:
    """Factor R = LLᵀ in place from its lower triangle, and return an array whose upper one is Lᵀ.

    LAPACK sees the lower triangle of a C-ordered array as an upper one, so nothing is copied.
    Raises InputError if R is not numerically positive definite.
    """
    factor, failure = lapack.dpotrf(R.T, clean=False, overwrite_a=True)
    if failure:
        raise InputError(
            "measurement_variance is lost in rounding beside the variance that drift gives the "
            "samples. Raise it to at least 1e-12 of the field's mean square."
        )
    return np.asarray(factor)
