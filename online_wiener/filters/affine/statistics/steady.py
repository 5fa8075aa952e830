"""Lemma 4.1 where A_tᵀ f_n = f_n, for every family of noise.

The noise after time k is independent of the drift e_k, so the D of `Waves` factors as D_mn(t, k) =
ρ_m(t, k) D_mn(k, k). The fade ρ_m(t, k) is the product of χ(f_m) over the steps from k to t. Then

    M_tk = Re Σ_m z_m(t) ρ_m(t, k) b_m(k),    b_m(k) = Σ_n 2 E[c_m c_n] D_mn(k, k) z_n(k),

so a past sample needs only its N numbers b_m, and the fade since the sample before it.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array, Indices
from online_wiener.filters.affine.statistics.history import DriftAhead, History
from online_wiener.filters.affine.statistics.waves import NEGLIGIBLE, Complex, Terms, Waves
from online_wiener.filters.outlook import Steps, real_moments
from online_wiener.model.noise import NoiseFamily, characteristic, symmetric_root

RE_B, IM_B, STEP_FADE = range(3)
"""Rows of a sample's record (3, N): the two parts of b, and the fade since the sample before."""


class StepFactors:
    """The characteristic function χ of one step's noise, with a cache of the last few steps.

    It is evaluated at each of the N frequencies f_n, and then at f_m + f_n for each term.
    """

    def __init__(self, waves: Waves, family: NoiseFamily) -> None:
        F = waves.signed_frequencies
        self._frequencies = np.vstack([waves.frequencies, F[waves.first] + F[waves.second]]).T
        self._family = family
        self._recent: dict[tuple[bytes, float], Array] = {}

    def __call__(self, Q: Array, duration: float = 1.0) -> Array:
        """Return χ (N + terms,) for noise of covariance `duration` Q. Do not write to it."""
        key = (Q.tobytes(), duration)
        if key not in self._recent:
            if len(self._recent) >= 8:
                self._recent.clear()
            whitened = (duration**0.5 * _root(key[0], len(Q))) @ self._frequencies
            self._recent[key] = characteristic(self._family, whitened.T)
        return self._recent[key]


class SteadyHistory(History):
    """A history for dynamics with Aᵀf = f and any noise. Row t of M costs O(tN + terms)."""

    _STATE = ("_products", "_fade")

    def __init__(self, waves: Waves, start: Moments, family: NoiseFamily) -> None:
        self._factors = StepFactors(waves, family)
        super().__init__(waves, start)

    @property
    def attenuation(self) -> Array:
        """E exp(i f_n·e) now, for each of the N frequencies."""
        return self._products[: len(self._fade)]

    def drift_ahead(self, steps: Steps) -> DriftAhead:
        """Return the effect of the drift so far, whose phasors serve all future samples."""
        waves, fades, records = self.waves, self.attenuation, self._records[: self.count]
        whole = 2.0 * waves.dense_weights(self._products[len(fades) :])
        factor_cov = whole - 2.0 * waves.dense_weights() * np.outer(fades, np.tile(fades, 2))
        since = np.cumprod(np.vstack([self._fade, records[:0:-1, STEP_FADE]]), axis=0)[::-1]
        past = since[: len(records)] * (records[:, RE_B] + 1j * records[:, IM_B])
        own, second = (real_moments(*np.hsplit(each, 2)) for each in (factor_cov, whole))
        return DriftAhead(fades[None], own, past, second)

    def _restart(self, cov: Array) -> Array:
        self._products = self._factors(cov).copy()
        self._fade = np.zeros(len(self.waves.frequencies))
        return np.zeros((1, 3, len(self._fade)))

    def _rows(self, samples: int) -> int:
        return samples

    def _step(self, A: Array, Q: Array, duration: float) -> None:
        factors = self._factors(Q, duration)
        _attenuate(self._products, factors)
        _attenuate(self._fade, factors)

    def _append(self, phasors: Complex, row: Array) -> None:
        waves, t = self.waves, self.count
        factor_cov = _factor_cov(self._products, waves.first, waves.second)
        _record(phasors, factor_cov, self._fade, waves.terms, self._records[t])
        _row(t, phasors, self._records, row)
        self._fade[:] = 1.0


class SteadyTable:
    """M and its derivative for any inputs, with all that depends on the drift computed once.

    It covers T times of independent trajectories, laid end to end, with a sample at each. `noises`
    holds, for each trajectory, the covariance of x_0 and then that of each step.
    """

    def __init__(self, waves: Waves, noises: Sequence[Array], family: NoiseFamily) -> None:
        N, T = len(waves.frequencies), sum(len(noise) for noise in noises)
        self._terms = waves.terms
        self._factor_covs, self._fades = np.empty((T, len(waves.first))), np.zeros((T, N))
        self.attenuation = np.empty((T, N))
        """(T, N): E exp(i f_n·e_t)."""
        factors, t = StepFactors(waves, family), 0
        for noise in noises:
            products = np.ones(N + len(waves.first))
            for k, Q in enumerate(noise):
                _attenuate(products, factors(Q))
                self._factor_covs[t] = _factor_cov(products, waves.first, waves.second)
                self._fades[t] = factors(Q)[:N] if k else 0.0
                self.attenuation[t] = products[:N]
                t += 1
        self._records = np.empty((T, 3, N))

    def covariance(self, phasors: Complex) -> Array:
        """Return M's lower triangle (T, T), with zeros above, for the mean path's z (T, 2N)."""
        return _covariance(phasors, self._factor_covs, self._fades, self._terms, self._records)

    def slope(self, phasors: Complex, W: Array) -> Array:
        """Return the derivative (T, 2N) of tr(W M) by each phase, for a symmetric W (T, T).

        It uses the records of the last call to `covariance`, which must have had these `phasors`.
        """
        return _slope(phasors, W, self._factor_covs, self._terms, self._records)


@lru_cache(maxsize=8)
def _root(entries: bytes, size: int) -> Array:
    return symmetric_root(np.frombuffer(entries).reshape(size, size))


@kernel
def _attenuate(values: Array, factors: Array) -> None:
    for j in range(len(values)):
        value = values[j] * factors[j]
        values[j] = value if abs(value) > NEGLIGIBLE else 0.0


@kernel
def _factor_cov(products: Array, first: Indices, second: Indices) -> Array:
    """Return D_mn(k, k) for each term, from the products of the step factors up to k."""
    N = len(products) - len(first)
    factor_cov = np.empty(len(first))
    for j in range(len(first)):
        n = second[j] if second[j] < N else second[j] - N
        factor_cov[j] = products[N + j] - products[first[j]] * products[n]
    return factor_cov


@kernel
def _record(z: Complex, factor_cov: Array, fade: Array, terms: Terms, record: Array) -> None:
    """Write the `record` of a sample with the phasors `z` and the D_mn(k, k) in `factor_cov`."""
    first, second, weights = terms
    for m in range(len(fade)):
        record[RE_B, m], record[IM_B, m], record[STEP_FADE, m] = 0.0, 0.0, fade[m]
    for j in range(len(first)):
        term = weights[j] * z[second[j]]
        record[RE_B, first[j]] += factor_cov[j] * term.real
        record[IM_B, first[j]] += factor_cov[j] * term.imag


@kernel
def _row(t: int, z: Complex, records: Array, row: Array) -> None:
    """Write M_tk for each k ≤ t to `row`, going back in time so that the fade accumulates."""
    N = records.shape[2]
    real, imag, fade = z.real[:N].copy(), z.imag[:N].copy(), np.ones(N)
    for k in range(t, -1, -1):
        total = 0.0
        for m in range(N):
            total += fade[m] * (real[m] * records[k, RE_B, m] - imag[m] * records[k, IM_B, m])
            faded = fade[m] * records[k, STEP_FADE, m]
            fade[m] = faded if abs(faded) > NEGLIGIBLE else 0.0
        row[k] = total


@kernel
def _covariance(
    z: Complex, factor_covs: Array, fades: Array, terms: Terms, records: Array
) -> Array:
    M = np.zeros((len(z), len(z)))
    for t in range(len(z)):
        _record(z[t], factor_covs[t], fades[t], terms, records[t])
        _row(t, z[t], records, M[t])
    return M


@kernel
def _slope(z: Complex, W: Array, factor_covs: Array, terms: Terms, records: Array) -> Array:
    first, second, weights = terms
    T, _, N = records.shape
    slope = np.zeros((T, 2 * N))
    later_re, later_im = np.zeros((T, N)), np.zeros((T, N))  # Σ_t W_tk ρ_m(t, k) z_m(t)
    for t in range(T):
        real, imag, fade = z[t].real[:N].copy(), z[t].imag[:N].copy(), np.ones(N)
        for k in range(t, -1, -1):
            weight = W[t, k] if k == t else 2.0 * W[t, k]
            for m in range(N):
                x, y = weight * fade[m] * real[m], weight * fade[m] * imag[m]
                slope[t, m] -= x * records[k, IM_B, m] + y * records[k, RE_B, m]
                later_re[k, m] += x
                later_im[k, m] += y
                faded = fade[m] * records[k, STEP_FADE, m]
                fade[m] = faded if abs(faded) > NEGLIGIBLE else 0.0
    for k in range(T):
        for j in range(len(first)):
            m, n = first[j], second[j]
            term = complex(later_re[k, m], later_im[k, m]) * weights[j] * z[k, n]
            slope[k, n] -= factor_covs[k, j] * term.imag
    return slope
