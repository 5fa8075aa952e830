"""The best affine estimator of a whole mission (Theorem 3.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array
from online_wiener.estimators.affine.drift_alarm import DriftAlarm
from online_wiener.estimators.affine.statistics.trajectories import (
    DRAWS,
    BasisStatistics,
    trajectory_statistics,
)
from online_wiener.model.basis import FourierBasis
from online_wiener.model.noise import symmetric_root
from online_wiener.model.trajectories import as_trajectories
from online_wiener.model.wiener import WienerModel, as_model


@dataclass(frozen=True, eq=False)
class BatchEstimate:
    """θ̂ = `gain` ȳ + `offset`, where ȳ holds the samples taken, one trajectory after another."""

    gain: Array
    """Ψ, with a column for each sample."""
    offset: Array
    """ψ."""
    expected_error: float
    """J = E‖θ − θ̂‖²."""
    posterior: Moments
    """θ̂ and the covariance of its error, which can be the next prior (Remark 3.4)."""
    statistics: tuple[BasisStatistics, ...]
    """Φ̄, M and R of each trajectory."""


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
    """Estimate θ from T `inputs` and T + 1 samples `y`, in O(T³) time and O(T²) memory.

    For independent trajectories, give lists of `start`, `inputs` and `y`. An entry of `y` that is
    None or masked is a time with no sample. Only the posterior's mean depends on `y`, and with no
    `y` it stays the prior's.

    `noise_cov` is Σ_w̄, the covariance of [x_0 − E x_0; w_1; ...; w_T], for noise that is correlated
    in time. It replaces `start.cov` and Q; several trajectories take a list.

    A FourierBasis has exact statistics (Lemma 4.1). Those of any other basis come from `draws`
    simulated paths, which `seed` makes repeatable.
    """
    prior = as_model(model).prior
    trajectories = as_trajectories(model, start, inputs, y)
    statistics = trajectory_statistics(model, trajectories, noise_cov, draws, seed)
    for part in statistics:
        if isinstance(model.basis, FourierBasis) and part._attenuation is not None:
            DriftAlarm(model.basis.frequencies).check(part._attenuation, stacklevel=3)
    blocks = [(part.phi_bar.T, part.R) for part in statistics if part.M.size]
    gain, cov = solve_affine(symmetric_root(prior.cov), blocks)
    expected = np.concatenate([prior.mean @ part.phi_bar for part in statistics])
    samples = (
        expected if y is None else np.concatenate([t.samples[t.sampled] for t in trajectories])
    )
    return BatchEstimate(
        gain=gain,
        offset=prior.mean - gain @ expected,
        expected_error=float(np.trace(cov)),
        posterior=trusted_moments(prior.mean + gain @ (samples - expected), cov),
        statistics=tuple(statistics),
    )


def solve_affine(prior_root: Array, blocks: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return Ψ and the posterior covariance, given Σ_θ^½ and each independent block's Φ̄ᵀ and R.

    Only R's lower triangle is read, and it is overwritten. With R = LLᵀ and H = L⁻¹Φ̄ᵀ, the
    posterior is ZZᵀ, where Z = Σ_θ^½ U⁻¹ and U is the triangle in the QR of [H Σ_θ^½; I]. That
    takes a singular prior, and stays positive semidefinite however exact the samples are.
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
    """Return Lᵀ, in R's own memory: LAPACK sees a C-ordered lower triangle as an upper one."""
    factor, failure = lapack.dpotrf(R.T, clean=False, overwrite_a=True)
    if failure:
        raise InputError(
            "measurement_variance is lost in rounding beside the variance that drift gives the "
            "samples. Raise it to at least 1e-12 of the field's mean square."
        )
    return np.asarray(factor)
