"""Lemma 4.1 as the paper writes it, through the lifted noise: any A_t, family and correlation.

The drift is e_t = L_t ν, where L = Ā Σ_w̄^½ and ν has independent entries of the family.
"""

from collections.abc import Iterator

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.estimators.affine.statistics.history import OVERFLOW
from online_wiener.estimators.affine.statistics.waves import Complex, Indices, Waves
from online_wiener.model.noise import NoiseFamily, characteristic

FLOATS_PER_BLOCK = 2**16
"""The spreads are worked out in blocks of about this size, which stay in cache."""


def accumulate(A: Array, noise: Array) -> Array:
    """Turn `noise` (T + 1, n_x, any) into e_t = A_{t−1} e_{t−1} + noise_t, in place."""
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(1, len(noise)):
            noise[t] += A[t - 1] @ noise[t - 1]
    if not (np.abs(noise) < 1e100).all():
        raise InputError(OVERFLOW)
    return noise


class LiftedDrift:
    """The attenuation (T, N) and the spreads of the drift with the `loadings` L (T, n_x, any)."""

    def __init__(self, waves: Waves, loadings: Array, family: NoiseFamily) -> None:
        self.waves, self._loadings, self._family = waves, loadings, family
        self.attenuation = characteristic(family, waves.frequencies @ loadings)

    def covariance(self, phasors: Complex) -> Array:
        """Return M's lower triangle, with zeros above it."""
        waves, M = self.waves, np.zeros((len(phasors), len(phasors)))
        for t, spreads in enumerate(self.spreads()):
            _row(t, phasors, spreads, waves.first, waves.second, waves.weights, M[t])
        return M

    def spreads(self) -> Iterator[Array]:
        """Yield D_mn(t, k) for each t, as (t + 1, terms)."""
        m, n = self.waves.first, self.waves.second
        g = np.tile(self.attenuation, 2)
        for t in range(len(g)):
            used = np.flatnonzero(self._loadings[: t + 1].any(axis=(0, 1)))
            L = self._loadings[: t + 1, :, used]
            joint = self._gaussian(L) if self._family == "gaussian" else self._product(L)
            yield np.ascontiguousarray(joint - g[t, m] * g[: t + 1, n])

    def _gaussian(self, L: Array) -> Array:
        """Return E exp(i f_m·e_t + i f_n·e_k) for the last t, from covariances alone."""
        F, m, n = self.waves.signed_frequencies, self.waves.first, self.waves.second
        cross = np.einsum("ji,kil,jl->kj", F[m], L[-1] @ L.mT, F[n], optimize=True)
        variance = np.vecdot(F @ (L @ L.mT), F)
        return np.asarray(np.exp(np.minimum(-0.5 * (variance[-1, m] + variance[:, n]) - cross, 0)))

    def _product(self, L: Array) -> Array:
        """Return the same as a product over the entries of ν."""
        F, m, n = self.waves.signed_frequencies, self.waves.first, self.waves.second
        now, joint = F[m] @ L[-1], np.empty((len(L), len(m)))
        rows = max(1, FLOATS_PER_BLOCK // max(1, now.size))
        for k in range(0, len(L), rows):
            joint[k : k + rows] = characteristic(self._family, now + F[n] @ L[k : k + rows])
        return joint


class LiftedTable:
    """M and its derivative for any inputs. It keeps every spread: T² × terms / 2 numbers."""

    def __init__(self, drift: LiftedDrift) -> None:
        waves, T = drift.waves, len(drift.attenuation)
        self.attenuation = drift.attenuation
        self._terms = (waves.first, waves.second, waves.weights)
        table = np.empty((T * (T + 1) // 2, len(waves.first)))
        self._spreads = np.split(table, np.cumsum(np.arange(1, T)))
        for kept, spreads in zip(self._spreads, drift.spreads(), strict=True):
            kept[:] = spreads

    def covariance(self, phasors: Complex) -> Array:
        """Return M's lower triangle, with zeros above it."""
        M = np.zeros((len(phasors), len(phasors)))
        for t, spreads in enumerate(self._spreads):
            _row(t, phasors, spreads, *self._terms, M[t])
        return M

    def slope(self, phasors: Complex, W: Array) -> Array:
        """Return the derivative of tr(W M) by each phase, as (T, 2N)."""
        slope = np.zeros(phasors.shape)
        for t, spreads in enumerate(self._spreads):
            _add_slope(t, phasors, W[t], spreads, *self._terms, slope)
        return slope


@kernel
def _row(
    t: int,
    z: Complex,
    spreads: Array,
    first: Indices,
    second: Indices,
    weights: Complex,
    row: Array,
) -> None:
    now = weights * z[t][first]
    for k in range(t + 1):
        total = 0.0
        for j in range(len(first)):
            total += spreads[k, j] * (now[j] * z[k, second[j]]).real
        row[k] = total


@kernel
def _add_slope(
    t: int,
    z: Complex,
    W: Array,
    spreads: Array,
    first: Indices,
    second: Indices,
    weights: Complex,
    slope: Array,
) -> None:
    now = weights * z[t][first]
    for k in range(t + 1):
        weight = W[k] if k == t else 2.0 * W[k]
        for j in range(len(first)):
            change = weight * spreads[k, j] * (now[j] * z[k, second[j]]).imag
            slope[t, first[j]] -= change
            slope[k, second[j]] -= change
