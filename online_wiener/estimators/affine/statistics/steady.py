"""Lemma 4.1 where A_tᵀ f_n = f_n, for every family of noise.

The noise after time k is independent of e_k, so D_mn(t, k) = ρ_m(t, k) D_mn(k, k), where the fade
ρ_m is the product of χ(f_m) over the steps between. Then M_tk = Re Σ_m z_m(t) ρ_m(t, k) b_m(k), and
the echo b_m(k) = Σ_n 2 E[c_m c_n] D_mn(k, k) z_n(k) is all that sample k leaves behind.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.estimators.affine.statistics.history import DriftAhead, History
from online_wiener.estimators.affine.statistics.waves import NEGLIGIBLE, Complex, Indices, Waves
from online_wiener.estimators.outlook import Steps, real_moments
from online_wiener.model.noise import NoiseFamily, characteristic, symmetric_root


class StepFactors:
    """χ of one step's noise: at each f_n, and then at f_m + f_n for each term."""

    def __init__(self, waves: Waves, family: NoiseFamily) -> None:
        F = waves.signed_frequencies
        self._frequencies = np.vstack([waves.frequencies, F[waves.first] + F[waves.second]]).T
        self._family = family
        self._recent: dict[tuple[bytes, float], Array] = {}

    def __call__(self, Q: Array, duration: float = 1.0) -> Array:
        """Return the factors for the covariance `duration` Q. Do not change them."""
        key = (Q.tobytes(), duration)
        if key not in self._recent:
            if len(self._recent) >= 8:
                self._recent.clear()
            whitened = (duration**0.5 * _root(key[0], len(Q))) @ self._frequencies
            self._recent[key] = characteristic(self._family, whitened.T)
        return self._recent[key]


class SteadyHistory(History):
    """Gives a row of M in O(tN + terms)."""

    _STATE = ("_products", "_fade")

    def __init__(self, waves: Waves, start: Moments, family: NoiseFamily) -> None:
        self._factors = StepFactors(waves, family)
        super().__init__(waves, start)

    @property
    def attenuation(self) -> Array:
        """E exp(i f_n·e) now, for each of the N frequencies."""
        return self._products[: len(self._fade)]

    def drift_ahead(self, steps: Steps) -> DriftAhead:
        """Return the drift of now, whose phasors serve all samples to come."""
        waves, fades, records = self.waves, self.attenuation, self._records[: self.count]
        whole = 2.0 * waves.dense_weights(self._products[len(fades) :])
        spread = whole - 2.0 * waves.dense_weights() * np.outer(fades, np.tile(fades, 2))
        since = np.cumprod(np.vstack([self._fade, records[:0:-1, 2]]), axis=0)[::-1]
        past = since[: len(records)] * (records[:, 0] + 1j * records[:, 1])
        own, second = (real_moments(*np.hsplit(each, 2)) for each in (spread, whole))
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
        spread = _spread(self._products, waves.first, waves.second)
        _record(phasors, spread, self._fade, waves.first, waves.second, waves.weights,
                self._records[t])  # fmt: skip
        _row(t, phasors, self._records, row)
        self._fade[:] = 1.0


class SteadyTable:
    """M and its derivative for any inputs, of trajectories laid end to end.

    `noises` holds, for each trajectory, the covariance of x_0 and then that of each step.
    """

    def __init__(self, waves: Waves, noises: Sequence[Array], family: NoiseFamily) -> None:
        N, T = len(waves.frequencies), sum(len(noise) for noise in noises)
        self._terms = (waves.first, waves.second, waves.weights)
        self._spreads, self._fades = np.empty((T, len(waves.first))), np.zeros((T, N))
        self.attenuation = np.empty((T, N))
        factors, t = StepFactors(waves, family), 0
        for noise in noises:
            products = np.ones(N + len(waves.first))
            for k, Q in enumerate(noise):
                _attenuate(products, factors(Q))
                self._spreads[t] = _spread(products, waves.first, waves.second)
                self._fades[t] = factors(Q)[:N] if k else 0.0
                self.attenuation[t] = products[:N]
                t += 1
        self._records = np.empty((T, 3, N))

    def covariance(self, phasors: Complex) -> Array:
        """Return M's lower triangle, with zeros above it."""
        return _covariance(phasors, self._spreads, self._fades, *self._terms, self._records)

    def slope(self, phasors: Complex, W: Array) -> Array:
        """Return the derivative of tr(W M) by each phase (T, 2N), after `covariance(phasors)`."""
        return _slope(phasors, W, self._spreads, *self._terms, self._records)


@lru_cache(maxsize=8)
def _root(entries: bytes, size: int) -> Array:
    return symmetric_root(np.frombuffer(entries).reshape(size, size))


@kernel
def _attenuate(values: Array, factors: Array) -> None:
    for j in range(len(values)):
        value = values[j] * factors[j]
        values[j] = value if abs(value) > NEGLIGIBLE else 0.0


@kernel
def _spread(products: Array, first: Indices, second: Indices) -> Array:
    """Return D_mn(k, k) for each term, from the products of the step factors up to k."""
    N = len(products) - len(first)
    spread = np.empty(len(first))
    for j in range(len(first)):
        n = second[j] if second[j] < N else second[j] - N
        spread[j] = products[N + j] - products[first[j]] * products[n]
    return spread


@kernel
def _record(
    z: Complex,
    spread: Array,
    fade: Array,
    first: Indices,
    second: Indices,
    weights: Complex,
    record: Array,
) -> None:
    """Write a sample's record: Re b, Im b, and the fade since the sample before."""
    for m in range(len(fade)):
        record[0, m], record[1, m], record[2, m] = 0.0, 0.0, fade[m]
    for j in range(len(first)):
        term = weights[j] * z[second[j]]
        record[0, first[j]] += spread[j] * term.real
        record[1, first[j]] += spread[j] * term.imag


@kernel
def _row(t: int, z: Complex, records: Array, row: Array) -> None:
    N = records.shape[2]
    real, imag, fade = z.real[:N].copy(), z.imag[:N].copy(), np.ones(N)
    for k in range(t, -1, -1):
        total = 0.0
        for m in range(N):
            total += fade[m] * (real[m] * records[k, 0, m] - imag[m] * records[k, 1, m])
            faded = fade[m] * records[k, 2, m]
            fade[m] = faded if abs(faded) > NEGLIGIBLE else 0.0
        row[k] = total


@kernel
def _covariance(
    z: Complex,
    spreads: Array,
    fades: Array,
    first: Indices,
    second: Indices,
    weights: Complex,
    records: Array,
) -> Array:
    M = np.zeros((len(z), len(z)))
    for t in range(len(z)):
        _record(z[t], spreads[t], fades[t], first, second, weights, records[t])
        _row(t, z[t], records, M[t])
    return M


@kernel
def _slope(
    z: Complex,
    W: Array,
    spreads: Array,
    first: Indices,
    second: Indices,
    weights: Complex,
    records: Array,
) -> Array:
    T, _, N = records.shape
    slope, later = np.zeros((T, 2 * N)), np.zeros((T, 2, N))  # later: Σ_t W_tk ρ_m z_m(t)
    for t in range(T):
        real, imag, fade = z[t].real[:N].copy(), z[t].imag[:N].copy(), np.ones(N)
        for k in range(t, -1, -1):
            weight = W[t, k] if k == t else 2.0 * W[t, k]
            for m in range(N):
                x, y = weight * fade[m] * real[m], weight * fade[m] * imag[m]
                slope[t, m] -= x * records[k, 1, m] + y * records[k, 0, m]
                later[k, 0, m] += x
                later[k, 1, m] += y
                faded = fade[m] * records[k, 2, m]
                fade[m] = faded if abs(faded) > NEGLIGIBLE else 0.0
    for k in range(T):
        for j in range(len(first)):
            m, n = first[j], second[j]
            term = complex(later[k, 0, m], later[k, 1, m]) * weights[j] * z[k, n]
            slope[k, n] -= spreads[k, j] * term.imag
    return slope
