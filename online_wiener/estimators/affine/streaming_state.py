"""The streaming filter's state, and its compiled steps.

The state is θ, the relief, and the pairs of s_n = c_n exp(i f_n·e), where e = x − E x is the drift.
P holds the lower triangle of its covariance. A move only notes its noise, and a sample's gain
waits to be taken from P, so that a move and a sample together make one pass over it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array
from online_wiener.estimators.phasors import excess_row, phase_spread

MEAN, GAIN, SCALE, ROW, OUT, WHITE, ATTENUATION, FADE, VARIANCE, PER_AXIS = range(10)
"""Rows of `vectors`. Those from WHITE on have an entry for each frequency: half of E|c_n|² where
the prior is white, χ(f_n) of all drift and of the waiting noise, and scratch."""

POSITION, NOISE, TABLED, SCRATCH = range(4)
"""Blocks of `motion`, each a covariance with a vector below it: that of x and E x; the noise that
waits and, first in its vector, the distance travelled meanwhile; the noise in the tables."""

NEGLIGIBLE = 1e-100
"""What fades below this is set to zero: left alone it would become subnormal, and slow."""


@kernel
def move(motion: Array, A: Array, B: Array, u: Array, Q: Array, duration: float) -> None:
    """Step the moments of x, and note the noise and the distance."""
    d, distance = len(A), 0.0
    for j in range(d):
        for i in range(d + 1):
            entry = 0.0
            for k in range(d):
                entry += A[j, k] * motion[POSITION, i, k]
            motion[SCRATCH, i, j] = entry
    for j in range(d):
        mean = motion[SCRATCH, d, j]
        for k in range(len(u)):
            mean += duration * B[j, k] * u[k]
        distance += (mean - motion[POSITION, d, j]) ** 2
        motion[POSITION, d, j] = mean
        for i in range(j + 1):
            entry = duration * Q[j, i]
            motion[NOISE, i, j] = motion[NOISE, j, i] = motion[NOISE, j, i] + entry
            for k in range(d):
                entry += A[j, k] * motion[SCRATCH, k, i]
            motion[POSITION, i, j] = motion[POSITION, j, i] = entry
    motion[NOISE, d, 0] += math.sqrt(distance)


@kernel
def _table_gaussian(vectors: Array, motion: Array, F: Array, excess: Array) -> None:
    """Fill in χ(f_n) and D± of the waiting noise, unless they are those of the last."""
    d = len(F)
    same = True
    for i in range(d):
        for j in range(d):
            same &= motion[TABLED, i, j] == motion[NOISE, i, j]
            motion[TABLED, i, j] = motion[NOISE, i, j]
    if same:
        return
    cov_F, variance, fade = vectors[PER_AXIS:], vectors[VARIANCE], vectors[FADE]
    largest = phase_spread(F, motion[NOISE], cov_F, variance, fade)
    for m in range(excess.shape[1]):
        excess_row(m, F, cov_F, variance, fade, largest, excess[0, m], excess[1, m])


@kernel
def _add_noise(P: Array, first: int, m: int, fade: Array, second: Array, excess: Array) -> None:
    """Add the step's noise to the rows of s_m, and step E s_m s_n and E s_m conj(s_n)."""
    re, im, fade_m = P[first + 2 * m, first:], P[first + 2 * m + 1, first:], fade[m]
    for n in range(m + 1):
        plus, minus, both = excess[0, m, n], excess[1, m, n], fade_m * fade[n]
        S_re, S_im = 0.5 * plus * second[0, m, n], 0.5 * plus * second[1, m, n]
        H_re, H_im = 0.5 * minus * second[2, m, n], 0.5 * minus * second[3, m, n]
        re[2 * n] += H_re + S_re
        re[2 * n + 1] += S_im - H_im
        im[2 * n] += S_im + H_im
        im[2 * n + 1] += H_re - S_re
        second[0, m, n] *= both + plus
        second[1, m, n] *= both + plus
        second[2, m, n] *= both + minus
        second[3, m, n] *= both + minus


@kernel
def _fade_row(P: Array, i: int, vectors: Array) -> None:
    gain, scale = vectors[GAIN, i], vectors[SCALE, i]
    for j in range(i + 1):
        P[i, j] = (P[i, j] - gain * vectors[GAIN, j]) * (scale * vectors[SCALE, j])


@kernel
def _multiply_row(P: Array, i: int, vectors: Array) -> None:
    weight, total = vectors[ROW, i], 0.0
    for j in range(i):
        total += P[i, j] * vectors[ROW, j]
        vectors[OUT, j] += P[i, j] * weight
    vectors[OUT, i] = total + P[i, i] * weight


@kernel
def _fade_relief(vectors: Array, motion: Array, at: int, length: float) -> float:
    """Set the relief's scale from the distance travelled, and return the share that is new."""
    exponent, motion[NOISE, -1, 0] = motion[NOISE, -1, 0] / length, 0.0
    vectors[SCALE, at] = math.exp(-exponent)
    return -math.expm1(-2.0 * exponent)


@kernel
def advance(
    P: Array,
    vectors: Array,
    motion: Array,
    F: Array,
    second: Array,
    excess: Array,
    gaussian: bool,
    relief_variance: float,
    relief_length: float,
    y: float,
    variance: float,
) -> tuple[float, float]:
    """Take in the waiting gain and noise, then the sample `y`, and return its innovation.

    An infinite `variance` learns nothing. `second` and `excess` are empty for a white prior. For
    noise that is not `gaussian`, the caller has filled in the tables.
    """
    (d, N), size = F.shape, len(P)
    first = size - 2 * N
    if gaussian:
        _table_gaussian(vectors, motion, F, excess)
    motion[NOISE, :d] = 0.0
    fresh = _fade_relief(vectors, motion, first - 1, relief_length)
    for n in range(N):
        phase = 0.0
        for j in range(d):
            phase += F[j, n] * motion[POSITION, d, j]
        i = first + 2 * n
        vectors[ROW, i], vectors[ROW, i + 1] = math.cos(phase), -math.sin(phase)
        vectors[SCALE, i] = vectors[SCALE, i + 1] = vectors[FADE, n]
        vectors[ATTENUATION, n] *= vectors[FADE, n]
    for i in range(first - 1):  # of θ, a sample sees only the level
        gain = vectors[GAIN, i]
        for j in range(i + 1):
            P[i, j] -= gain * vectors[GAIN, j]
        vectors[OUT, i] = P[i, 0]
    _fade_row(P, first - 1, vectors)
    P[first - 1, first - 1] += relief_variance * fresh
    _multiply_row(P, first - 1, vectors)
    for m in range(N):
        i = first + 2 * m
        _fade_row(P, i, vectors)
        _fade_row(P, i + 1, vectors)
        if excess.shape[1]:
            _add_noise(P, first, m, vectors[FADE], second, excess)
        else:
            noise = vectors[WHITE, m] * (1.0 - vectors[FADE, m] ** 2)
            P[i, i] += noise
            P[i + 1, i + 1] += noise
        _multiply_row(P, i, vectors)
        _multiply_row(P, i + 1, vectors)
    expected, spread = 0.0, 0.0
    for i in range(size):
        vectors[MEAN, i] *= vectors[SCALE, i]
        expected += vectors[ROW, i] * vectors[MEAN, i]
        spread += vectors[ROW, i] * vectors[OUT, i]
    total = max(spread, 0.0) + variance
    scale = 1.0 / math.sqrt(total)
    for i in range(size):
        vectors[GAIN, i] = vectors[OUT, i] * scale
        vectors[MEAN, i] += vectors[GAIN, i] * ((y - expected) * scale)
    return y - expected, total


@kernel
def restart(P: Array, vectors: Array, source: NDArray[np.intp], weight: Array) -> None:
    """Set the drift to zero, so that s = c again. What the move has noted still waits."""
    first = len(P) - len(source)
    for i in range(first):
        gain = vectors[GAIN, i]
        for j in range(i + 1):
            P[j, i] = P[i, j] = P[i, j] - gain * vectors[GAIN, j]
    for a in range(len(source)):
        i, origin = first + a, source[a]
        vectors[MEAN, i] = weight[a] * vectors[MEAN, origin]
        for j in range(first):
            P[i, j] = weight[a] * P[origin, j]
        for b in range(a + 1):
            P[i, first + b] = weight[a] * weight[b] * P[origin, source[b]]
    vectors[GAIN] = 0.0
    vectors[ATTENUATION] = 1.0


@kernel
def drop_negligible(values: Array) -> None:
    """Set to zero each entry of a flat array that is below NEGLIGIBLE."""
    for i in range(len(values)):
        values[i] = 0.0 if abs(values[i]) < NEGLIGIBLE else values[i]
