"""Lemma 4.1 for Gaussian noise and any A_t (the paper's Example 1), one row of M at a time.

With v_n(t) = Var(f_n·e_t) and C = f_mᵀ Cov(e_t, e_k) f_n, the D of `Waves` is

    D_mn(t, k) = exp(−v_m(t)/2 − v_n(k)/2 − C) − exp(−v_m(t)/2) exp(−v_n(k)/2).

The first exponent is never positive, so nothing overflows. Each past sample k keeps Cov(e_t, e_k)
f_n, which a step multiplies by A_t, so the paper's lifted matrix Ā is never built.
"""

import math

import numpy as np
from scipy.linalg import block_diag

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array
from online_wiener.filters.affine.statistics.history import DriftAhead, History
from online_wiener.filters.affine.statistics.waves import NEGLIGIBLE, Complex, Terms
from online_wiener.filters.outlook import Steps, real_moments

PAGE_SIZE = 128
"""Samples that are stored side by side in one page of the records. Larger pages give longer
vectorised loops, but fit the cache less well. Checkpoints store pages, so it is part of their
format."""

LOG_CHI, CHI, RE_Z, IM_Z, CROSS = range(5)
"""The fields of a page, which is (N, fields, PAGE_SIZE): −v_n/2, its exponential, the real and
imaginary part of z_n, and from CROSS on the n_x entries of Cov(e_t, e_k) f_n."""


class GaussianHistory(History):
    """A history for Gaussian noise and any A_t. Row t of M costs O(t × terms)."""

    _STATE = ("_carry",)

    @property
    def attenuation(self) -> Array:
        """E exp(i f_n·e) now, for each of the N frequencies."""
        F = self.waves.frequencies
        return np.asarray(np.exp(-0.5 * np.vecdot(F @ self.cov, F)))

    def drift_ahead(self, steps: Steps) -> DriftAhead:
        """Return the effect of drift on the samples that end `steps`, each with its own phasors."""
        waves, t, d = self.waves, self.count, len(self.cov)
        N, S = len(waves.frequencies), len(steps.A)
        steps.require_own_phasors(N)
        phases = np.concatenate(waves.frequencies @ steps.loadings)
        C = phases @ block_diag(self.cov, *steps.Q) @ phases.T
        log = -0.5 * C.diagonal()
        both, halves = log[:, None] + log, np.hsplit(waves.dense_weights(), 2)
        own = [
            2.0 * np.tile(half, (S, S)) * (np.exp(both - sign * C) - np.exp(both))
            for half, sign in zip(halves, (1.0, -1.0), strict=True)
        ]
        samples = self._records.transpose(0, 3, 1, 2).reshape(-1, N, CROSS + d)[:t]
        past, carried = np.zeros((t, S * N), complex), phases[:, :d] @ self._carry
        for n in range(N):
            fields = samples[:, n]
            z = (fields[:, RE_Z] + 1j * fields[:, IM_Z])[:, None]
            both, C = fields[:, [LOG_CHI]] + log, fields[:, CROSS:] @ carried.T
            for half, sign, wave in zip(halves, (1.0, -1.0), (z, z.conj()), strict=True):
                past += np.tile(half[:, n], S) * wave * (np.exp(both - sign * C) - np.exp(both))
        return DriftAhead(np.exp(log).reshape(S, N), real_moments(*own), past, None)

    def _restart(self, cov: Array) -> Array:
        self._carry = np.eye(len(cov))  # the product of A since the last sample
        return np.zeros((1, len(self.waves.frequencies), CROSS + len(cov), PAGE_SIZE))

    def _rows(self, samples: int) -> int:
        return -(-samples // PAGE_SIZE)

    def _step(self, A: Array, Q: Array, duration: float) -> None:
        self._carry = A @ self._carry

    def _append(self, phasors: Complex, row: Array) -> None:
        waves, t, pages = self.waves, self.count, self._records
        _carry_forward(self._carry, pages[: self._rows(t)])
        _record(waves.frequencies, self.cov, phasors, pages[t // PAGE_SIZE], t % PAGE_SIZE)
        _row(t, waves.frequencies, waves.terms, pages, row)
        self._carry = np.eye(len(self.cov))


@kernel
def decay(x: float) -> float:
    """Return exp(x) − 1 for x ≤ 0, to within 4e-16. Unlike the C library's expm1, it vectorises."""
    r = min(max(x, -40.0), 0.0) / 32.0
    e = 1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r / 39916800)))
    e = r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * e))))))
    for _ in range(5):
        e *= e + 2.0  # doubles the argument
    return e


@kernel
def _carry_forward(A: Array, pages: Array) -> None:
    """Multiply every recorded Cov(e_t, e_k) f_n by A, the transition since the last sample."""
    size = len(A)
    moved = np.empty((size, PAGE_SIZE))
    for page in pages:
        for fields in page:
            moved[:] = 0.0
            for i in range(size):
                for j in range(size):
                    a = A[i, j]
                    for k in range(PAGE_SIZE):
                        moved[i, k] += a * fields[CROSS + j, k]
            for i in range(size):
                for k in range(PAGE_SIZE):
                    fields[CROSS + i, k] = moved[i, k] if abs(moved[i, k]) > NEGLIGIBLE else 0.0


@kernel
def _record(F: Array, cov: Array, z: Complex, page: Array, slot: int) -> None:
    """Write the fields of a new sample, whose state has the covariance `cov`, to its `slot`."""
    for n in range(len(F)):
        variance = 0.0
        for i in range(len(cov)):
            cross = 0.0
            for j in range(len(cov)):
                cross += cov[i, j] * F[n, j]
            page[n, CROSS + i, slot] = cross
            variance += F[n, i] * cross
        page[n, LOG_CHI, slot] = -0.5 * variance
        page[n, CHI, slot] = math.exp(-0.5 * variance) if variance < 200.0 else 0.0
        page[n, RE_Z, slot], page[n, IM_Z, slot] = z[n].real, z[n].imag


@kernel
def _row(t: int, F: Array, terms: Terms, pages: Array, row: Array) -> None:
    """Write M_tk for each k ≤ t to `row`."""
    first, second, weights = terms
    N, size = F.shape
    now = pages[t // PAGE_SIZE, :, :, t % PAGE_SIZE].copy()
    C, total = np.empty(PAGE_SIZE), np.empty(PAGE_SIZE)
    for p in range(t // PAGE_SIZE + 1):
        total[:] = 0.0
        for j in range(len(first)):
            m, n, sign = first[j], second[j], 1.0
            if n >= N:
                n, sign = n - N, -1.0
            f = sign * F[m, 0]
            for k in range(PAGE_SIZE):
                C[k] = f * pages[p, n, CROSS, k]
            for i in range(1, size):
                f = sign * F[m, i]
                for k in range(PAGE_SIZE):
                    C[k] += f * pages[p, n, CROSS + i, k]
            weight = weights[j] * complex(now[m, RE_Z], now[m, IM_Z])
            a, b, log, g = weight.real, sign * weight.imag, now[m, LOG_CHI], now[m, CHI]
            for k in range(PAGE_SIZE):
                D = decay(log + pages[p, n, LOG_CHI, k] - C[k]) + 1.0 - g * pages[p, n, CHI, k]
                total[k] += D * (a * pages[p, n, RE_Z, k] - b * pages[p, n, IM_Z, k])
        for k in range(min(PAGE_SIZE, t + 1 - p * PAGE_SIZE)):
            row[p * PAGE_SIZE + k] = total[k]
