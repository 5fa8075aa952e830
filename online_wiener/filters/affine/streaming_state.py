"""The streaming filter's state, and its compiled steps.

The state is θ (K entries), the relief (one), and the real and imaginary part of each phasor s_n =
c_n exp(i f_n·e), side by side (2N). Here e = x − E x is the drift. The kernels take:

    P        (size, size)          the state's covariance, in the lower triangle
    vectors  (COV_F + d, size)     the rows named below, where d is n_x
    motion   (4, d + 1, d)         the blocks named below
    F        (d, N)                the frequencies, as columns
    second   (4, N, N)             the phasors' second moments, given no samples
    excess   (2, N, N)             D±_mn = χ(f_m ± f_n) − χ(f_m) χ(f_n) of the pending noise

Two things are deferred, so that a step and a sample together make only one pass over P. A step only
adds its process noise to a pending sum, and the reduction of P by a sample stays pending until the
next pass: the true covariance is P − g gᵀ, with g the row GAIN.
"""

import math

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array, Indices
from online_wiener.filters.affine.statistics.waves import NEGLIGIBLE
from online_wiener.filters.phasors import excess_row, phase_spread

MEAN, GAIN, SCALE, H_ROW, OUT, WHITE, ATTENUATION, NOISE_CHI, PHASE_VAR, COV_F = range(10)
"""Rows of `vectors`. The first five have an entry for each entry of the state, and the others one
for each frequency.

    MEAN         the state's mean
    GAIN         the last Kalman gain, times the standard deviation of its innovation
    SCALE        the diagonal of the state's transition matrix
    H_ROW        the measurement vector h, such that a sample is h·state + noise
    OUT          P h
    WHITE        half of E|c_n|², if the prior is white
    ATTENUATION  χ(f_n) of all drift since the last fix
    NOISE_CHI    χ(f_n) of the pending noise
    PHASE_VAR    the variance of f_n·w, for the pending noise w
    COV_F        the first of d rows, which hold Cov(w) f_n
"""

X_MOMENTS, NOISE, TABLED, SCRATCH = range(4)
"""Blocks of `motion`: the moments of x, the pending process noise, the noise for which NOISE_CHI
and `excess` were last tabulated, and working space."""

COVARIANCE, VECTOR = slice(None, -1), -1
"""Rows of a block of `motion`: a covariance (d, d), and below it a vector such as E x."""
DISTANCE = (NOISE, VECTOR, 0)
"""The entry of `motion` with the distance travelled since the last pass, which decays relief."""

S_RE, S_IM, H_RE, H_IM = range(4)
"""Planes of `second`: the real and imaginary parts of S = E s_m s_n and H = E s_m conj(s_n)."""
D_PLUS, D_MINUS = range(2)
"""Planes of `excess`."""


@kernel
def move(motion: Array, A: Array, B: Array, u: Array, Q: Array, duration: float) -> None:
    """Propagate the moments of x by one step, and add to the pending noise and distance."""
    d, distance = len(A), 0.0
    for j in range(d):
        for i in range(d + 1):
            entry = 0.0
            for k in range(d):
                entry += A[j, k] * motion[X_MOMENTS, i, k]
            motion[SCRATCH, i, j] = entry
    for j in range(d):
        mean = motion[SCRATCH, VECTOR, j]
        for k in range(len(u)):
            mean += duration * B[j, k] * u[k]
        distance += (mean - motion[X_MOMENTS, VECTOR, j]) ** 2
        motion[X_MOMENTS, VECTOR, j] = mean
        for i in range(j + 1):
            entry = duration * Q[j, i]
            motion[NOISE, i, j] = motion[NOISE, j, i] = motion[NOISE, j, i] + entry
            for k in range(d):
                entry += A[j, k] * motion[SCRATCH, k, i]
            motion[X_MOMENTS, i, j] = motion[X_MOMENTS, j, i] = entry
    motion[DISTANCE] += math.sqrt(distance)


@kernel
def _table_gaussian(vectors: Array, motion: Array, F: Array, excess: Array) -> None:
    """Tabulate χ(f_n) and D± of the pending Gaussian noise, unless it is unchanged."""
    d = len(F)
    same = True
    for i in range(d):
        for j in range(d):
            same &= motion[TABLED, i, j] == motion[NOISE, i, j]
            motion[TABLED, i, j] = motion[NOISE, i, j]
    if same:
        return
    cov_F, variance, fade = vectors[COV_F:], vectors[PHASE_VAR], vectors[NOISE_CHI]
    largest = phase_spread(F, motion[NOISE], cov_F, variance, fade)
    for m in range(excess.shape[1]):
        excess_row(m, F, cov_F, variance, fade, largest, excess[D_PLUS, m], excess[D_MINUS, m])


@kernel
def _add_noise(P: Array, first: int, m: int, fade: Array, second: Array, excess: Array) -> None:
    """Add the pending noise to the two rows of s_m in P, and propagate row m of `second`."""
    re, im, fade_m = P[first + 2 * m, first:], P[first + 2 * m + 1, first:], fade[m]
    for n in range(m + 1):
        plus, minus, both = excess[D_PLUS, m, n], excess[D_MINUS, m, n], fade_m * fade[n]
        S_re, S_im = 0.5 * plus * second[S_RE, m, n], 0.5 * plus * second[S_IM, m, n]
        H_re, H_im = 0.5 * minus * second[H_RE, m, n], 0.5 * minus * second[H_IM, m, n]
        re[2 * n] += H_re + S_re
        re[2 * n + 1] += S_im - H_im
        im[2 * n] += S_im + H_im
        im[2 * n + 1] += H_re - S_re
        second[S_RE, m, n] *= both + plus
        second[S_IM, m, n] *= both + plus
        second[H_RE, m, n] *= both + minus
        second[H_IM, m, n] *= both + minus


@kernel
def _fade_row(P: Array, i: int, vectors: Array) -> None:
    """Subtract the pending gain from row i of P, and apply the transition SCALE to it."""
    gain, scale = vectors[GAIN, i], vectors[SCALE, i]
    for j in range(i + 1):
        P[i, j] = (P[i, j] - gain * vectors[GAIN, j]) * (scale * vectors[SCALE, j])


@kernel
def _multiply_row(P: Array, i: int, vectors: Array) -> None:
    """Add to OUT = P h what row i of the lower triangle, and its mirror image, contribute."""
    weight, total = vectors[H_ROW, i], 0.0
    for j in range(i):
        total += P[i, j] * vectors[H_ROW, j]
        vectors[OUT, j] += P[i, j] * weight
    vectors[OUT, i] = total + P[i, i] * weight


@kernel
def _fade_relief(vectors: Array, motion: Array, at: int, length: float) -> float:
    """Set the relief's SCALE from the distance travelled, and return its share of new variance."""
    exponent, motion[DISTANCE] = motion[DISTANCE] / length, 0.0
    vectors[SCALE, at] = math.exp(-exponent)
    return -math.expm1(-2.0 * exponent)


@kernel
def _set_phasor_entries(vectors: Array, motion: Array, F: Array, first: int) -> None:
    """Set the phasors' entries of H_ROW and SCALE, and add the pending noise to ATTENUATION."""
    d, N = F.shape
    for n in range(N):
        phase = 0.0
        for j in range(d):
            phase += F[j, n] * motion[X_MOMENTS, VECTOR, j]
        re, im = first + 2 * n, first + 2 * n + 1
        vectors[H_ROW, re], vectors[H_ROW, im] = math.cos(phase), -math.sin(phase)
        vectors[SCALE, re] = vectors[SCALE, im] = vectors[NOISE_CHI, n]
        vectors[ATTENUATION, n] *= vectors[NOISE_CHI, n]


@kernel
def _correct_mean(vectors: Array, y: float, variance: float) -> tuple[float, float]:
    """Predict and correct MEAN, set GAIN from OUT, and return the innovation and its variance."""
    size, expected, uncertainty = vectors.shape[1], 0.0, 0.0
    for i in range(size):
        vectors[MEAN, i] *= vectors[SCALE, i]
        expected += vectors[H_ROW, i] * vectors[MEAN, i]
        uncertainty += vectors[H_ROW, i] * vectors[OUT, i]
    total = max(uncertainty, 0.0) + variance
    scale = 1.0 / math.sqrt(total)
    for i in range(size):
        vectors[GAIN, i] = vectors[OUT, i] * scale
        vectors[MEAN, i] += vectors[GAIN, i] * ((y - expected) * scale)
    return y - expected, total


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
    """Apply the pending gain and noise, then the sample `y`, in one pass over P.

    `variance` is that of the sample's noise, and infinity means that there is no sample. `second`
    and `excess` are empty for a white prior. Unless the noise is `gaussian`, the caller must have
    tabulated NOISE_CHI and `excess`. Return the innovation and its variance.
    """
    d, N = F.shape
    first = len(P) - 2 * N
    relief = first - 1
    if gaussian:
        _table_gaussian(vectors, motion, F, excess)
    motion[NOISE, :d] = 0.0
    fresh = _fade_relief(vectors, motion, relief, relief_length)
    _set_phasor_entries(vectors, motion, F, first)
    for i in range(relief):  # of θ, a sample sees only the constant θ_0
        gain = vectors[GAIN, i]
        for j in range(i + 1):
            P[i, j] -= gain * vectors[GAIN, j]
        vectors[OUT, i] = P[i, 0]
    _fade_row(P, relief, vectors)
    P[relief, relief] += relief_variance * fresh
    _multiply_row(P, relief, vectors)
    for m in range(N):
        re, im = first + 2 * m, first + 2 * m + 1
        _fade_row(P, re, vectors)
        _fade_row(P, im, vectors)
        if excess.shape[1]:
            _add_noise(P, first, m, vectors[NOISE_CHI], second, excess)
        else:
            noise = vectors[WHITE, m] * (1.0 - vectors[NOISE_CHI, m] ** 2)
            P[re, re] += noise
            P[im, im] += noise
        _multiply_row(P, re, vectors)
        _multiply_row(P, im, vectors)
    return _correct_mean(vectors, y, variance)


@kernel
def restart(P: Array, vectors: Array, source: Indices, weight: Array) -> None:
    """Set the drift to zero, so that s = c again. The pending noise is left as it is.

    The real and imaginary parts of c are `weight` * θ[`source`], as `phasor_sources` gives them.
    """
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
