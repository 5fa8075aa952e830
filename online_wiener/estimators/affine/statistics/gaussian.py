"""Lemma 4.1 for Gaussian noise and any A_t (the paper's Example 1), one row at a time.

With v_n(t) = Var(f_n·e_t) and C = f_mᵀ Cov(e_t, e_k) f_n,

    D_mn(t, k) = exp(−v_m(t)/2 − v_n(k)/2 − C) − exp(−v_m(t)/2) exp(−v_n(k)/2).

The first exponent is never positive, so nothing overflows. Each sample keeps Cov(e_t, e_k) f_n,
which a step multiplies by A_t: the lifted Ā is never built.
"""

import math

import numpy as np
from scipy.linalg import block_diag

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array
from online_wiener.estimators.affine.statistics.history import DriftAhead, History
from online_wiener.estimators.affine.statistics.waves import NEGLIGIBLE, Complex, Indices
from online_wiener.estimators.outlook import Steps, real_moments

LANES = 128
"""Samples lie side by side in pages of this many, so that a page is vectorised and in cache."""

# A page is (N, fields, LANES). The fields: −v/2, its exponential, z, and Cov(e_t, e_k) f_n.
LOG, ATTENUATION, COS, SIN, CROSS = range(5)


class GaussianHistory(History):
    """Gives a row of M in O(t × terms)."""

    _STATE = ("_carry",)

    @property
    def attenuation(self) -> Array:
        """E exp(i f_n·e) now, for each of the N frequencies."""
        F = self.waves.frequencies
        return np.asarray(np.exp(-0.5 * np.vecdot(F @ self.cov, F)))

    def drift_ahead(self, steps: Steps) -> DriftAhead:
        """Return the drift at each sample to come, which has its own phasors."""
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
            z = (fields[:, COS] + 1j * fields[:, SIN])[:, None]
            both, C = fields[:, [LOG]] + log, fields[:, CROSS:] @ carried.T
            for half, sign, wave in zip(halves, (1.0, -1.0), (z, z.conj()), strict=True):
                past += np.tile(half[:, n], S) * wave * (np.exp(both - sign * C) - np.exp(both))
        return DriftAhead(np.exp(log).reshape(S, N), real_moments(*own), past, None)

    def _restart(self, cov: Array) -> Array:
        self._carry = np.eye(len(cov))  # the product of A since the last sample
        return np.zeros((1, len(self.waves.frequencies), CROSS + len(cov), LANES))

    def _rows(self, samples: int) -> int:
        return -(-samples // LANES)

    def _step(self, A: Array, Q: Array, duration: float) -> None:
        self._carry = A @ self._carry

    def _append(self, phasors: Complex, row: Array) -> None:
        waves, t, pages = self.waves, self.count, self._records
        _carry_forward(self._carry, pages[: self._rows(t)])
        _record(waves.frequencies, self.cov, phasors, pages[t // LANES], t % LANES)
        _row(t, waves.frequencies, waves.first, waves.second, waves.weights, pages, row)
        self._carry = np.eye(len(self.cov))


@kernel
def decay(x: float) -> float:
    """Return exp(x) − 1 for x ≤ 0, to 4e-16. Unlike the C library's, it vectorises."""
    r = min(max(x, -40.0), 0.0) / 32.0
    e = 1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r / 39916800)))
    e = r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * e))))))
    for _ in range(5):
        e *= e + 2.0  # doubles the argument
    return e


@kernel
def _carry_forward(A: Array, pages: Array) -> None:
    size = len(A)
    moved = np.empty((size, LANES))
    for page in pages:
        for fields in page:
            moved[:] = 0.0
            for i in range(size):
                for j in range(size):
                    a = A[i, j]
                    for k in range(LANES):
                        moved[i, k] += a * fields[CROSS + j, k]
            for i in range(size):
                for k in range(LANES):
                    fields[CROSS + i, k] = moved[i, k] if abs(moved[i, k]) > NEGLIGIBLE else 0.0


@kernel
def _record(F: Array, cov: Array, z: Complex, page: Array, lane: int) -> None:
    for n in range(len(F)):
        variance = 0.0
        for i in range(len(cov)):
            cross = 0.0
            for j in range(len(cov)):
                cross += cov[i, j] * F[n, j]
            page[n, CROSS + i, lane] = cross
            variance += F[n, i] * cross
        page[n, LOG, lane] = -0.5 * variance
        page[n, ATTENUATION, lane] = math.exp(-0.5 * variance) if variance < 200.0 else 0.0
        page[n, COS, lane], page[n, SIN, lane] = z[n].real, z[n].imag


@kernel
def _row(
    t: int, F: Array, first: Indices, second: Indices, weights: Complex, pages: Array, row: Array
) -> None:
    N, size = F.shape
    now = pages[t // LANES, :, :, t % LANES].copy()
    C, total = np.empty(LANES), np.empty(LANES)
    for p in range(t // LANES + 1):
        total[:] = 0.0
        for j in range(len(first)):
            m, n, sign = first[j], second[j], 1.0
            if n >= N:
                n, sign = n - N, -1.0
            f = sign * F[m, 0]
            for k in range(LANES):
                C[k] = f * pages[p, n, CROSS, k]
            for i in range(1, size):
                f = sign * F[m, i]
                for k in range(LANES):
                    C[k] += f * pages[p, n, CROSS + i, k]
            weight = weights[j] * complex(now[m, COS], now[m, SIN])
            a, b, log, g = weight.real, sign * weight.imag, now[m, LOG], now[m, ATTENUATION]
            for k in range(LANES):
                D = decay(log + pages[p, n, LOG, k] - C[k]) + 1.0 - g * pages[p, n, ATTENUATION, k]
                total[k] += D * (a * pages[p, n, COS, k] - b * pages[p, n, SIN, k])
        for k in range(min(LANES, t + 1 - p * LANES)):
            row[p * LANES + k] = total[k]
