"""The paper's estimator in constant time and memory, for a vehicle that integrates its inputs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.errors import InputError
from online_wiener.core.files import Archive
from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array, require_memory
from online_wiener.filters.affine import streaming_state
from online_wiener.filters.affine.drift_alarm import DriftAlarm
from online_wiener.filters.affine.statistics.waves import second_moment
from online_wiener.filters.affine.streaming_state import (
    ATTENUATION,
    COV_F,
    COVARIANCE,
    DISTANCE,
    GAIN,
    H_IM,
    H_RE,
    H_ROW,
    MEAN,
    NOISE,
    NOISE_CHI,
    S_IM,
    S_RE,
    SCALE,
    TABLED,
    VECTOR,
    WHITE,
    X_MOMENTS,
)
from online_wiener.filters.base import Estimator
from online_wiener.filters.outlook import Outlook, Steps, real_moments
from online_wiener.filters.phasors import mirrored, phasor_sources
from online_wiener.model.noise import characteristic, symmetric_root
from online_wiener.model.wiener import WienerModel

PASSES_PER_CLEANING = 512
"""Passes over the covariance between sweeps that zero its negligible entries. Fewer spend more time
sweeping, and more let decaying entries become subnormal, which is slow."""
EPSILON = float(np.finfo(float).eps)


class StreamingEstimator(Estimator):
    """The best affine estimate of θ after every sample, at a constant cost of O(K²).

    It equals `batch_estimate` (Theorem 3.2) on the samples so far, exactly, for dynamics with A_tᵀ
    f_n = f_n at every frequency f_n, such as a vehicle that integrates its velocity. Write the
    field with complex amplitudes c_n, and let e = x − E x be the drift. A sample is then

        y = θ_0 + Re Σ s_n exp(i f_n·E x) + relief + noise,    s_n = c_n exp(i f_n·e),

    which is linear in the phasors s_n. A step multiplies s_n by the characteristic function χ(f_n)
    of its noise, and adds an error that is uncorrelated with the past and whose covariance follows
    from the prior. So a Kalman filter on θ and s is the best affine estimator. docs/method.md has
    the derivation.

    The posterior covariance does not depend on the samples' values, so it is known in advance.
    Samples do not correct the position: `TrackingEstimator` does that.

    Drive it with `predict`, `update`, `fix` and `new_trajectory`, and read `posterior` or `field`.
    `update` issues a `DriftWarning` once drift has made further samples nearly useless. A copy or a
    pickle continues bit for bit, independently of the original.

    Args:
        model: A model with a `FourierBasis`, A_tᵀ f_n = f_n, and any family of noise.
        start: The mean (n_x,) and covariance of the initial state.

    Raises:
        InputError: If an argument is invalid, the basis or the dynamics are not supported, or the
            basis is too large for the memory.

    Example:
        >>> import numpy as np
        >>> import online_wiener as ow
        >>> dynamics = ow.LinearDynamics(A=[[1.0]], B=[[1.0]], Q=[[1e-4]])
        >>> prior = ow.Moments([0, 0], 4 * np.eye(2))
        >>> model = ow.WienerModel(dynamics, ow.FourierBasis([[1.0]]), prior, 0.01)
        >>> estimator = ow.StreamingEstimator(model, ow.Moments([0], [[0]]))
        >>> for t in range(1, 21):
        ...     estimator.predict([0.5])
        ...     used = estimator.update(3 + 2 * np.cos(0.5 * t))  # θ = (3, 1)
        >>> estimator.posterior.mean.round(2).tolist()
        [3.0, 1.0]
        >>> mean, std = estimator.field([[np.pi]])
        >>> mean.round(1).tolist()
        [1.0]
    """

    def __init__(self, model: WienerModel, start: Moments) -> None:
        super().__init__(model, start)
        basis = model.fourier_basis("StreamingEstimator")
        f, K = basis.frequencies, basis.size
        (N, d), size = f.shape, K + 1 + 2 * len(f)
        if np.abs(f @ model.dynamics.A - f).max(initial=0.0) > 4 * EPSILON * np.abs(f).sum():
            raise InputError(
                "StreamingEstimator needs dynamics that leave the frequencies as they are "
                "(Aᵀf = f), as an integrator does. SchurEstimator and TrackingEstimator take any A."
            )
        require_memory(2.0 * size**2 + 18.0 * N**2, f"A basis of size {K:,}", "Use a smaller one.")
        self._K, self._F = K, np.array(f.T, order="C")
        self._gaussian = model.dynamics.noise == "gaussian"
        self._relief = (model.relief.std**2, model.relief.length)
        self._source, self._weight = phasor_sources(basis)
        self._alarm, self._passes = DriftAlarm(f), 0
        self._P, self._vectors = np.zeros((size, size)), np.zeros((COV_F + d, size))
        self._motion = np.zeros((4, d + 1, d))
        self._motion[TABLED] = np.nan
        self._P[:K, :K], self._vectors[MEAN, :K] = model.prior.cov, model.prior.mean
        self._vectors[SCALE] = self._vectors[H_ROW, [0, K]] = 1.0
        self._first_second = self._second_moments(model.prior)
        self._second = self._first_second.copy()
        self._excess = np.zeros_like(self._second[:2])
        self._arrays = (self._P, self._vectors, self._motion, self._F, self._second, self._excess)
        self._new_trajectory(start)

    @property
    def posterior(self) -> Moments:
        """The estimate θ̂ (K,) and the covariance (K, K) of its error, given all samples so far."""
        K, gain = self._K, self._vectors[GAIN, : self._K]
        cov = mirrored(self._P[:K, :K]) - np.outer(gain, gain)
        np.fill_diagonal(cov, self._variances())
        return trusted_moments(self._vectors[MEAN, :K].copy(), cov)

    @property
    def expected_error(self) -> float:
        """J = E‖θ − θ̂‖², the trace of the posterior covariance."""
        return float(self._variances().sum())

    @property
    def position(self) -> Moments:
        """The mean (n_x,) and covariance of x_t by dead reckoning. Samples do not correct it."""
        block = self._motion[X_MOMENTS]
        return trusted_moments(block[VECTOR].copy(), block[COVARIANCE].copy())

    def _variances(self) -> Array:
        """Return the posterior variances of θ, plus a bound on the rounding error of the updates.

        Samples that are nearly exact leave less variance than that error, which could otherwise
        make the covariance indefinite.
        """
        K = self._K
        left = self._P.diagonal()[:K] - np.square(self._vectors[GAIN, :K])
        return np.asarray(left + 4 * K * EPSILON * (self.model.prior.cov.diagonal() - left))

    def _second_moments(self, prior: Moments) -> Array:
        """Return the parts (4, N, N) of E c_m c_n and E c_m conj(c_n), or (4, 0, 0) if white.

        White phasors are circular and uncorrelated, as those of a stationary field are. A step then
        adds noise to the diagonal alone, so only their variances are kept, in the row WHITE.
        """
        source, weight = self._source, self._weight
        G = second_moment(prior)[np.ix_(source, source)]
        G *= np.outer(weight, weight)
        aa, ab, ba, bb = G[::2, ::2], G[::2, 1::2], G[1::2, ::2], G[1::2, 1::2]
        if np.array_equal(np.diag(np.repeat(aa.diagonal(), 2)), G):
            self._vectors[WHITE, : len(aa)] = aa.diagonal()
            return np.zeros((4, 0, 0))
        return np.array([aa - bb, ab + ba, aa + bb, ba - ab])

    def _predict(self, A: Array, B: Array, u: Array, Q: Array, duration: float) -> None:
        if not self._gaussian and self._motion[NOISE, COVARIANCE].any():
            self._advance(0.0, math.inf)  # only Gaussian steps add up to one of their family
        streaming_state.move(self._motion, A, B, u, Q, duration)

    def _update(self, y: float, variance: float) -> bool:
        if self._alarm.due():
            self._alarm.check(self._vectors[ATTENUATION])
        self.innovation = self._advance(y, variance)
        return True

    def _advance(self, y: float, variance: float) -> tuple[float, float]:
        """Apply the pending noise and then a sample. An infinite `variance` means no sample."""
        if not self._gaussian:
            self._table_noise()
        self._passes += 1
        if self._passes % PASSES_PER_CLEANING == 0:
            for array in (self._P, self._second, self._vectors[MEAN], self._vectors[ATTENUATION]):
                streaming_state.drop_negligible(array.ravel())
        return streaming_state.advance(*self._arrays, self._gaussian, *self._relief, y, variance)

    def _table_noise(self) -> None:
        """Tabulate χ(f_n) and D± of the pending noise, for any family, unless it is unchanged."""
        cov, family = self._motion[NOISE, COVARIANCE], self.model.dynamics.noise
        if np.array_equal(cov, self._motion[TABLED, COVARIANCE]):
            return
        self._motion[TABLED, COVARIANCE] = cov
        f = self._F.T @ symmetric_root(cov)
        self._vectors[NOISE_CHI, : len(f)] = fade = characteristic(family, f)
        if self._excess.size:
            for table, sign in zip(self._excess, (1.0, -1.0), strict=True):
                table[:] = characteristic(family, f[:, None] + sign * f) - np.outer(fade, fade)

    def _fix(self, position: Moments) -> bool:
        streaming_state.restart(self._P, self._vectors, self._source, self._weight)
        self._second[:] = self._first_second
        self._motion[X_MOMENTS, VECTOR] = position.mean
        self._motion[X_MOMENTS, COVARIANCE] = self._motion[NOISE, COVARIANCE] = position.cov
        return True

    def _new_trajectory(self, start: Moments) -> None:
        self._fix(start)
        self._alarm.reset()
        self._motion[DISTANCE] = math.inf  # after an infinite distance, all relief is new

    def _outlook(self, steps: Steps, duration: float) -> Outlook:
        if not self._gaussian:
            self._table_noise()
        P, vectors, motion, F, parts, excess = (array.copy() for array in self._arrays)
        tables = (motion, F, parts, excess)
        streaming_state.advance(P, vectors, *tables, self._gaussian, *self._relief, 0.0, math.inf)
        if parts.size:
            S = np.tril(parts[S_RE] + 1j * parts[S_IM])
            H = np.tril(parts[H_RE] + 1j * parts[H_IM])
            second = real_moments(S + np.tril(S, -1).T, H + np.tril(H, -1).T.conj())
        else:
            second = np.diag(np.tile(vectors[WHITE, : F.shape[1]], 2))
        cov, K = mirrored(P), self._K
        v = np.r_[0, K, K + 1 : len(P) : 2, K + 2 : len(P) : 2]
        return Outlook(steps, cov[:K, :K], cov[:K, v], cov[np.ix_(v, v)], second)

    def warm_up(self) -> None:
        """Compile the kernel that only every 512th pass calls, so that no sample waits for it."""
        streaming_state.drop_negligible(np.zeros(1))

    def snapshot(self) -> Archive:
        """Return copies of all that changes, as named arrays of O(K²) numbers in all."""
        return super().snapshot() | {
            "cov": np.tril(self._P),
            "vectors": self._vectors[[MEAN, GAIN, ATTENUATION]],
            "motion": self._motion[[X_MOMENTS, NOISE]],
            "second": self._second.copy(),
            "counts": np.array([self._passes, self._alarm.countdown]),
        }

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        """Replace the state, so as to continue bit for bit from a snapshot.

        Args:
            snapshot: The result of `snapshot` on an estimator built with the same arguments.
        """
        super().restore(snapshot)
        self._P[:], self._second[:] = snapshot["cov"], snapshot["second"]
        self._vectors[[MEAN, GAIN, ATTENUATION]] = snapshot["vectors"]
        self._motion[[X_MOMENTS, NOISE]] = snapshot["motion"]
        self._passes, self._alarm.countdown = snapshot["counts"].tolist()
