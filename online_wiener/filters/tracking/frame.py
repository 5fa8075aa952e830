"""Carrying a map of phasors into the frame of a vehicle that has moved by an uncertain δ.

s'_n = s_n exp(i α_n), with α_n = f_n·δ. For a Gaussian state both moments of s' are exact:
docs/method.md derives them, with C = Cov(α), W_mn = Cov(s_m, α_n) and b_n = E s_n + i W_nn.

This is the filter's only O(K²) work. It goes through the map's covariance once, a row at a time,
and does all that a row needs while that is in the cache. `State` describes the arrays, and the
columns of `F` (d, N) are the frequencies.
"""

import math

import numpy as np

from online_wiener.core.compiled import disjoint_kernel, kernel
from online_wiener.core.validation import Array
from online_wiener.filters.phasors import excess_row, is_short_step, phase_spread, short_series
from online_wiener.filters.tracking.blocks import add_outer_to_row, add_outers, row_of
from online_wiener.filters.tracking.layout import LEVEL, RELIEF, first_move

VARIANCE, FADE, COS, SIN, EPSILON_RE, EPSILON_IM, B_RE, B_IM = range(8)
"""Rows of `work`, each with an entry for each frequency: C_nn, |ε| = exp(−C_nn/2), the cosine and
the sine of Eα, ε = |ε| exp(i Eα), and b."""
PLUS, MINUS, SUM_RE, SUM_IM, ZERO, PER_AXIS = range(8, 14)
"""Further rows: one row of the D± of `excess_row`, Cov(s', Σ Re s'), zeros, and from PER_AXIS on
the three blocks of `_per_axis`."""


def new_work(N: int, d: int) -> Array:
    """Return the scratch array for `N` frequencies in `d` dimensions."""
    return np.zeros((PER_AXIS + 3 * d, N))


@kernel
def _per_axis(work: Array, d: int) -> tuple[Array, Array, Array]:
    """Return Cov(δ) f_n, and the real and imaginary parts of Cov(s_n, δ): each is (d, N)."""
    rows = work[PER_AXIS:]
    return rows[:d], rows[d : 2 * d], rows[2 * d :]


@kernel
def _prepare(head: Array, mean: Array, F: Array, work: Array) -> bool:
    """Fill in exp(i Eα), ε, b and Cov(s, δ). Return whether the last is anything but zero."""
    d, N = F.shape
    real, move, is_coupled = len(head), first_move(d), False
    _, with_re, with_im = _per_axis(work, d)
    for n in range(N):
        angle, b = 0.0, complex(mean[real + n], mean[real + N + n])
        for j in range(d):
            re, im = head[move + j, real + n], head[move + j, real + N + n]
            with_re[j, n], with_im[j, n] = re, im
            is_coupled |= re != 0.0 or im != 0.0
            angle += F[j, n] * mean[move + j]
            b += complex(-im * F[j, n], re * F[j, n])
        work[COS, n], work[SIN, n] = math.cos(angle), math.sin(angle)
        work[EPSILON_RE, n] = work[FADE, n] * work[COS, n]
        work[EPSILON_IM, n] = work[FADE, n] * work[SIN, n]
        work[B_RE, n], work[B_IM, n] = b.real, b.imag
    return is_coupled


@disjoint_kernel
def _turn_vector(re: Array, im: Array, work: Array) -> None:
    """Replace z = `re` + i `im` by ε (z + i b Cov(α, q)), where `work[PLUS]` has Cov(α, q)."""
    for n in range(len(re)):
        z = complex(re[n] - work[B_IM, n] * work[PLUS, n], im[n] + work[B_RE, n] * work[PLUS, n])
        z *= complex(work[EPSILON_RE, n], work[EPSILON_IM, n])
        re[n], im[n] = z.real, z.imag


@kernel
def _turn_head(head: Array, mean: Array, F: Array, work: Array) -> None:
    """Turn E s, and Cov(s, q) for each entry q of the head. Then set δ to zero."""
    d, N = F.shape
    real, move = len(head), first_move(d)
    for q in range(len(head)):
        if move <= q < move + d:
            continue
        work[PLUS] = 0.0
        for j in range(d):
            weight, head[q, move + j] = head[q, move + j], 0.0
            for n in range(N):
                work[PLUS, n] += weight * F[j, n]
        _turn_vector(head[q, real : real + N], head[q, real + N :], work)
    for n in range(N):
        s = complex(work[EPSILON_RE, n], work[EPSILON_IM, n])
        s *= complex(work[B_RE, n], work[B_IM, n])
        mean[real + n], mean[real + N + n] = s.real, s.imag
    for j in range(d):
        mean[move + j] = 0.0
        head[move + j] = 0.0


@kernel
def _coupling(b_m: complex, b_n: complex, p: complex, q: complex) -> tuple[complex, complex]:
    """Return the terms in p = i W_mn and q = i W_nm of Cov(Re s_m, s_n) and Cov(Im s_m, s_n)."""
    S = (b_m + p) * q + p * b_n
    H = (p - b_m) * q.conjugate() - p * b_n.conjugate()
    upper = complex(0.5 * (H.real + S.real), 0.5 * (S.imag - H.imag))
    return upper, complex(0.5 * (S.imag + H.imag), 0.5 * (H.real - S.real))


@kernel
def _coupling_of_axis(
    F: Array, work: Array, d: int, j: int, m: int, n: int
) -> tuple[complex, complex]:
    """Return the part of p = i W_mn and of q = i W_nm that comes from the axis `j` of δ."""
    re, im = PER_AXIS + d + j, PER_AXIS + 2 * d + j
    p = complex(-work[im, m] * F[j, n], work[re, m] * F[j, n])
    return p, complex(-work[im, n] * F[j, m], work[re, n] * F[j, m])


@disjoint_kernel
def _couple_row(
    re_re: Array, re_im: Array, im_re: Array, im_im: Array, F: Array, work: Array, d: int
) -> None:
    """Add the terms of `_coupling` to a row of blocks. It vectorises where `d` is a constant."""
    m = len(re_re) - 1
    b_m = complex(work[B_RE, m], work[B_IM, m])
    for n in range(m + 1):
        p, q = 0j, 0j
        for j in range(d):
            p_j, q_j = _coupling_of_axis(F, work, d, j, m, n)
            p, q = p + p_j, q + q_j
        upper, lower = _coupling(b_m, complex(work[B_RE, n], work[B_IM, n]), p, q)
        re_re[n] += upper.real
        re_im[n] += upper.imag
        im_re[n] += lower.real
        im_im[n] += lower.imag


@kernel
def _spread(
    upper: complex, lower: complex, b_m: complex, b_n: complex, kept: float, even: float, odd: float
) -> tuple[complex, complex]:
    """Return a block after the random part of the turn. Each of its two rows is a complex number.

    That part multiplies E s_m s_n by exp(−C), and E s_m conj s_n by exp(C). For the real block T,
    with M = T + b_m b_nᵀ, the result is `kept` T + `even` M + `odd` M*. Here M* is the matrix of
    M's cofactors, and the factors are 1, cosh C − 1 and sinh C, each times |ε_m ε_n|.
    """
    a, b = upper.real + b_m.real * b_n.real, upper.imag + b_m.real * b_n.imag
    c, e = lower.real + b_m.imag * b_n.real, lower.imag + b_m.imag * b_n.imag
    return (
        complex(kept * upper.real + even * a + odd * e, kept * upper.imag + even * b - odd * c),
        complex(kept * lower.real + even * c - odd * b, kept * lower.imag + even * e + odd * a),
    )


@disjoint_kernel
def _turn_row(
    re_re: Array,
    re_im: Array,
    im_re: Array,
    im_im: Array,
    sum_re: Array,
    sum_im: Array,
    gain_re: Array,
    gain_im: Array,
    F: Array,
    work: Array,
    is_short: bool,
) -> None:
    """Take a gain's outer product from the row of s_m, and `_spread` and turn each of its blocks.

    Add the new blocks to Cov(s, Σ Re s), which `sum_re` and `sum_im` hold for the rows so far.
    Where `is_short` is the constant True, this one loop is all the work of a usual step. It then
    leaves |ε| to the turn, which a long step cannot, since exp(C) alone may overflow.
    """
    m = len(re_re) - 1
    cos, sin = (EPSILON_RE, EPSILON_IM) if is_short else (COS, SIN)
    b_m, cos_m, sin_m = complex(work[B_RE, m], work[B_IM, m]), work[cos, m], work[sin, m]
    x, y, re, im = work[PER_AXIS, m], work[PER_AXIS + 1, m], 0.0, 0.0
    for n in range(m + 1):
        if is_short:
            kept, (even, odd) = 1.0, short_series(x * F[0, n] + y * F[1, n])
        else:
            kept, plus, minus = work[FADE, m] * work[FADE, n], work[PLUS, n], work[MINUS, n]
            even, odd = 0.5 * (minus + plus), 0.5 * (minus - plus)
        upper = complex(re_re[n] - gain_re[m] * gain_re[n], re_im[n] - gain_re[m] * gain_im[n])
        lower = complex(im_re[n] - gain_im[m] * gain_re[n], im_im[n] - gain_im[m] * gain_im[n])
        b_n, turn_n = complex(work[B_RE, n], work[B_IM, n]), complex(work[cos, n], work[sin, n])
        upper, lower = _spread(upper, lower, b_m, b_n, kept, even, odd)
        upper, lower = upper * turn_n, lower * turn_n
        re_re[n] = cos_m * upper.real - sin_m * lower.real
        re_im[n] = cos_m * upper.imag - sin_m * lower.imag
        im_re[n] = sin_m * upper.real + cos_m * lower.real
        im_im[n] = sin_m * upper.imag + cos_m * lower.imag
        re += re_re[n]
        im += im_re[n]
        sum_re[n] += re_re[n]
        sum_im[n] += re_im[n]
    re_im[m], sum_re[m], sum_im[m] = im_re[m], re, im


@kernel
def _turn_blocks(
    blocks: Array, gains: Array, F: Array, work: Array, largest: float, is_coupled: bool
) -> None:
    """Take the outer products of `gains` from `blocks`, turn them, and sum them into `work`."""
    d, N = F.shape
    cov_F, real = _per_axis(work, d)[0], gains.shape[1] - 2 * N
    variance, fade, plus, minus = work[VARIANCE], work[FADE], work[PLUS], work[MINUS]
    sum_re, sum_im, gain_re, gain_im = work[SUM_RE], work[SUM_IM], work[ZERO], work[ZERO]
    if len(gains):
        gain_re, gain_im = gains[0, real : real + N], gains[0, real + N :]
    for m in range(N):
        re_re, re_im, im_re, im_im = row_of(blocks, m)
        for p in range(1, len(gains)):
            re, im = gains[p, real : real + N], gains[p, real + N :]
            add_outer_to_row(re_re, re_im, im_re, im_im, re, im, -1.0)
        if is_coupled and d == 2:
            _couple_row(re_re, re_im, im_re, im_im, F, work, 2)
        elif is_coupled:
            _couple_row(re_re, re_im, im_re, im_im, F, work, d)
        if is_short_step(d, variance[m], largest):
            _turn_row(re_re, re_im, im_re, im_im, sum_re, sum_im, gain_re, gain_im, F, work, True)
        else:
            excess_row(m, F, cov_F, variance, fade, largest, plus, minus)
            _turn_row(re_re, re_im, im_re, im_im, sum_re, sum_im, gain_re, gain_im, F, work, False)


@kernel
def _predict_sample(head: Array, mean: Array, out: Array, work: Array) -> tuple[float, float]:
    """Return the mean and variance of level + relief + Σ Re s. `out` gets its covariance row."""
    real, N = len(head), work.shape[1]
    for q in range(real):
        out[q] = head[q, real : real + N].sum()
    for n in range(N):
        out[real + n], out[real + N + n] = work[SUM_RE, n], work[SUM_IM, n]
    for i in range(len(mean)):
        out[i] += head[LEVEL, i] + head[RELIEF, i]
    expected = mean[LEVEL] + mean[RELIEF] + mean[real : real + N].sum()
    return expected, max(out[LEVEL] + out[RELIEF] + out[real : real + N].sum(), 0.0)


@kernel
def carry(
    blocks: Array, head: Array, mean: Array, gains: Array, pending: int, F: Array, work: Array
) -> tuple[float, float]:
    """Apply the `pending` gains, carry the map by δ, and predict the field at the vehicle.

    Return that prediction's mean and variance, and leave its covariance with the state in
    `gains[0]`.
    """
    d = len(F)
    move = slice(first_move(d), first_move(d) + d)
    largest = phase_spread(F, head[move, move], _per_axis(work, d)[0], work[VARIANCE], work[FADE])
    is_coupled = _prepare(head, mean, F, work)
    _turn_head(head, mean, F, work)
    _turn_blocks(blocks, gains[:pending], F, work, largest, is_coupled)
    return _predict_sample(head, mean, gains[0], work)


@kernel
def predict_cosines(
    blocks: Array, head: Array, mean: Array, gains: Array, pending: int, F: Array, work: Array
) -> tuple[float, float]:
    """Do as `carry` for a map of cosines alone, which stays in the world's frame, so that δ = x.

    A copy is carried for the prediction's moments. Its covariance with the state follows from
    Stein's lemma: Cov(z, h(z)) = Cov(z) E ∇h.
    """
    d, N = F.shape
    real, move, out, carried = len(head), first_move(d), gains[0], mean.copy()
    add_outers(blocks, gains[:pending], N, -1.0)
    expected, variance = carry(blocks.copy(), head.copy(), carried, gains, 0, F, work)
    for i in range(len(mean)):
        out[i] = head[LEVEL, i] + head[RELIEF, i]
    for j in range(d):
        slope = 0.0
        for n in range(N):
            slope -= F[j, n] * carried[real + N + n]
        for i in range(len(mean)):
            out[i] += slope * head[move + j, i]
    for m in range(N):
        slope, re_re = work[EPSILON_RE, m], row_of(blocks, m)[0]
        for q in range(real):
            out[q] += slope * head[q, real + m]
        out[real + m] += slope * re_re[m]
        for n in range(m):
            out[real + n] += slope * re_re[n]
            out[real + m] += work[EPSILON_RE, n] * re_re[n]
    return expected, variance
