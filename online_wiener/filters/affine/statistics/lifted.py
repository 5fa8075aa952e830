"""Lemma 4.1 as the paper writes it, for any A_t, any family, and noise correlated in time.

The paper stacks ("lifts") the noise of all steps into one vector w̄. The drift is then e_t = L_t ν,
where the loadings are L = Ā Σ_w̄^½, and ν has independent entries of the family. This is the most
general method, and the slowest.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.filters.affine.statistics.history import OVERFLOW
from online_wiener.filters.affine.statistics.waves import Complex, Terms, Waves
from online_wiener.model.noise import NoiseFamily, characteristic

FLOATS_IN_CACHE = 2**16
"""Floats in a block of the work on D. More take fewer calls, but no longer fit the cache."""


def accumulate(A: Array, noise: Array) -> Array:
    """Turn `noise` (T + 1, n_x, any) into e_t = A_{t−1} e_{t−1} + noise_t, in place, and return it.

    `A` is (T, n_x, n_x). Raises InputError if the result overflows.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(1, len(noise)):
            noise[t] += A[t - 1] @ noise[t - 1]
    if not (np.abs(noise) < 1e100).all():
        raise InputError(OVERFLOW)
    return noise


class LiftedDrift:
    """The statistics of a drift with the `loadings` L (T, n_x, any), at T samples."""

    def __init__(self, waves: Waves, loadings: Array, family: NoiseFamily) -> None:
        self.waves, self._loadings, self._family = waves, loadings, family
        self.attenuation = characteristic(family, waves.frequencies @ loadings)
        """(T, N): E exp(i f_n·e_t)."""

    def covariance(self, phasors: Complex) -> Array:
        """Return M's lower triangle (T, T), with zeros above, for the mean path's z (T, 2N)."""
        return _covariance(phasors, self.factor_covs(), self.waves.terms)

    def factor_covs(self) -> Iterator[Array]:
        """Yield for each t the D_mn(t, k) of `Waves`, for all k ≤ t, as (t + 1, terms)."""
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
        """Return E exp(i f_m·e_t + i f_n·e_k) for the last t, as a product over ν's entries."""
        F, m, n = self.waves.signed_frequencies, self.waves.first, self.waves.second
        now, joint = F[m] @ L[-1], np.empty((len(L), len(m)))
        rows = max(1, FLOATS_IN_CACHE // max(1, now.size))
        for k in range(0, len(L), rows):
            joint[k : k + rows] = characteristic(self._family, now + F[n] @ L[k : k + rows])
        return joint


class LiftedTable:
    """M and its derivative for any inputs. It stores all of D, which is T² × terms / 2 numbers."""

    def __init__(self, drift: LiftedDrift) -> None:
        waves, T = drift.waves, len(drift.attenuation)
        self.attenuation = drift.attenuation
        self._terms = waves.terms
        table = np.empty((T * (T + 1) // 2, len(waves.first)))
        self._factor_covs = np.split(table, np.cumsum(np.arange(1, T)))
        for kept, factor_covs in zip(self._factor_covs, drift.factor_covs(), strict=True):
            kept[:] = factor_covs

    def covariance(self, phasors: Complex) -> Array:
        """Return M's lower triangle (T, T), with zeros above, for the mean path's z (T, 2N)."""
        return _covariance(phasors, self._factor_covs, self._terms)

    def slope(self, phasors: Complex, W: Array) -> Array:
        """Return the derivative (T, 2N) of tr(W M) by each phase, for a symmetric W (T, T)."""
        slope = np.zeros(phasors.shape)
        for t, factor_covs in enumerate(self._factor_covs):
            _add_slope(t, phasors, W[t], factor_covs, self._terms, slope)
        return slope


def _covariance(phasors: Complex, rows_of_D: Iterable[Array], terms: Terms) -> Array:
    M = np.zeros((len(phasors), len(phasors)))
    for t, factor_covs in enumerate(rows_of_D):
        _row(t, phasors, factor_covs, terms, M[t])
    return M


@kernel
def _row(t: int, z: Complex, factor_covs: Array, terms: Terms, row: Array) -> None:
    """Write M_tk for each k ≤ t to `row`."""
    first, second, weights = terms
    now = weights * z[t][first]
    for k in range(t + 1):
        total = 0.0
        for j in range(len(first)):
            total += factor_covs[k, j] * (now[j] * z[k, second[j]]).real
        row[k] = total


@kernel
def _add_slope(
    t: int, z: Complex, W: Array, factor_covs: Array, terms: Terms, slope: Array
) -> None:
    """Add to `slope` the part that row t of M and its mirror image give. `W` is row t of W."""
    first, second, weights = terms
    now = weights * z[t][first]
    for k in range(t + 1):
        weight = W[k] if k == t else 2.0 * W[k]
        for j in range(len(first)):
            change = weight * factor_covs[k, j] * (now[j] * z[k, second[j]]).imag
            slope[t, first[j]] -= change
            slope[k, second[j]] -= change
