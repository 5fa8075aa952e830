"""A Fourier field as phasors: h(x) = θ_0 + Re Σ c_n exp(i f_n·x), with c_n = 2(θ_cos − i θ_sin).

The streaming and the tracking estimator both hold their map so, since a move of the vehicle only
turns each phasor. A pair is the real and the imaginary part of one phasor, side by side. χ is the
characteristic function of the move's noise.
"""

import math

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.compiled import disjoint_kernel, kernel
from online_wiener.core.validation import Array
from online_wiener.model.basis import FourierBasis

SERIES_LIMIT = 0.125
"""Up to this |C|, ten terms of the series give exp(±C) − 1 to rounding."""
SHORT_SERIES_LIMIT = 0.003
"""Up to this |C|, five terms do."""


def phasor_sources(basis: FourierBasis) -> tuple[NDArray[np.intp], Array]:
    """Return `source` and `weight`, each (2N,), such that the pairs are `weight * θ[source]`."""
    cosines = 1 + np.arange(len(basis.frequencies))
    sines = cosines + len(cosines) if basis.sines else cosines
    weight = np.tile([2.0, -2.0 if basis.sines else 0.0], len(cosines))
    return np.column_stack([cosines, sines]).ravel(), weight


def mirrored(lower: Array) -> Array:
    """Return the symmetric matrix that has this lower triangle."""
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)


@kernel
def phase_spread(F: Array, cov: Array, cov_F: Array, variance: Array, fade: Array) -> float:
    """For a Gaussian move w, fill in Cov(w) f_n, C_nn = Var(f_n·w) and χ(f_n). Return max C_nn.

    The frequencies are the columns of `F` (d, N), and `cov` (d, d) is Cov(w). The results go to
    `cov_F` (d, N), `variance` (N,) and `fade` (N,).
    """
    d, N = F.shape
    largest = 0.0
    for n in range(N):
        total = 0.0
        for j in range(d):
            entry = 0.0
            for k in range(d):
                entry += cov[j, k] * F[k, n]
            cov_F[j, n] = entry
            total += entry * F[j, n]
        variance[n] = max(total, 0.0)
        fade[n] = math.exp(-0.5 * variance[n])
        largest = max(largest, total)
    return largest


@kernel
def is_short_step(d: int, variance_m: float, largest: float) -> bool:
    """Return whether `short_series` serves every C_mn of a row in the plane, as on most surveys."""
    return d == 2 and variance_m * largest <= SHORT_SERIES_LIMIT**2  # |C_mn|² ≤ C_mm C_nn


@kernel
def short_series(C: float) -> tuple[float, float]:
    """Return cosh C − 1 and sinh C, for |C| up to SHORT_SERIES_LIMIT."""
    z = C * C
    return z * (1 / 2 + z * (1 / 24)), C * (1 + z * (1 / 6 + z * (1 / 120)))


@disjoint_kernel
def excess_row(
    m: int,
    F: Array,
    cov_F: Array,
    variance: Array,
    fade: Array,
    largest: float,
    plus: Array,
    minus: Array,
) -> None:
    """After `phase_spread`, fill in D±_mn = χ(f_m ± f_n) − χ(f_m) χ(f_n) for n ≤ m.

    They go to `plus` and `minus` (N,). `largest` is the largest C_nn, which bounds the series.
    """
    fade_m = fade[m]
    if is_short_step(len(F), variance[m], largest):
        x, y, f_x, f_y = cov_F[0, m], cov_F[1, m], F[0], F[1]
        for n in range(m + 1):
            (even, odd), both = short_series(x * f_x[n] + y * f_y[n]), fade_m * fade[n]
            plus[n], minus[n] = both * (even - odd), both * (even + odd)
        return
    for n in range(m + 1):
        plus[n] = 0.0
    for j in range(len(F)):
        weight = cov_F[j, m]
        for n in range(m + 1):
            plus[n] += weight * F[j, n]
    if variance[m] * largest <= SERIES_LIMIT**2:
        for n in range(m + 1):
            C = plus[n]
            z = C * C
            even = z * (1 / 2 + z * (1 / 24 + z * (1 / 720 + z * (1 / 40320 + z * (1 / 3628800)))))
            odd = C * (1 + z * (1 / 6 + z * (1 / 120 + z * (1 / 5040 + z * (1 / 362880)))))
            both = fade_m * fade[n]
            plus[n] = both * (even - odd)
            minus[n] = both * (even + odd)
    else:  # exponents are added first: exp(C) alone overflows after long drift
        for n in range(m + 1):
            C = plus[n]
            half = 0.5 * (variance[m] + variance[n])
            both = fade_m * fade[n]
            plus[n] = math.exp(min(-half - C, 0.0)) - both
            minus[n] = math.exp(min(C - half, 0.0)) - both
