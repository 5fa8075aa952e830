"""Carrying a map of phasors into the frame of a vehicle that has moved by an uncertain δ.

s'_n = s_n exp(i α_n), with α_n = f_n·δ. For a Gaussian state both moments of s' are exact:
docs/method.md derives them, with C = Cov(α), W_mn = Cov(s_m, α_n) and b_n = E s_n + i W_nn.
"""

import math

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array
from online_wiener.estimators.phasors import excess_row, phase_spread
from online_wiener.estimators.tracking.tracking_state import LEVEL, POSITION, RELIEF, settle_row

VARIANCE, FADE, PLUS, MINUS, COS, SIN, B_RE, B_IM, PER_AXIS = range(9)
"""Rows of `work`, with an entry for each frequency. From PER_AXIS on come three blocks with a row
for each axis j: Cov(δ) f_n, and the real and imaginary parts of Cov(s_n, δ_j)."""


@kernel
def _prepare(tail: Array, mean: Array, F: Array, work: Array) -> bool:
    """Fill in exp(i Eα), b and Cov(s, δ); return whether the last is anything but zero."""
    d, N = F.shape
    move, coupled = POSITION + d, False
    for n in range(N):
        angle, b = 0.0, complex(mean[2 * n], mean[2 * n + 1])
        for j in range(d):
            re, im = tail[move + j, 2 * n], tail[move + j, 2 * n + 1]
            work[PER_AXIS + d + j, n], work[PER_AXIS + 2 * d + j, n] = re, im
            coupled |= re != 0.0 or im != 0.0
            angle += F[j, n] * mean[2 * N + move + j]
            b += complex(-im * F[j, n], re * F[j, n])
        work[COS, n], work[SIN, n] = math.cos(angle), math.sin(angle)
        work[B_RE, n], work[B_IM, n] = b.real, b.imag
    return coupled


@kernel
def _turn_tail(tail: Array, mean: Array, F: Array, work: Array) -> None:
    """Turn E s and Cov(s, q) for each real entry q, and then set δ to zero."""
    d, N = F.shape
    move = POSITION + d
    for q in range(len(tail)):
        if move <= q < move + d:
            continue
        for n in range(N):
            work[PLUS, n] = 0.0
        for j in range(d):
            weight, tail[q, 2 * N + move + j] = tail[q, 2 * N + move + j], 0.0
            for n in range(N):
                work[PLUS, n] += weight * F[j, n]
        for n in range(N):
            re = work[FADE, n] * (tail[q, 2 * n] - work[B_IM, n] * work[PLUS, n])
            im = work[FADE, n] * (tail[q, 2 * n + 1] + work[B_RE, n] * work[PLUS, n])
            tail[q, 2 * n] = work[COS, n] * re - work[SIN, n] * im
            tail[q, 2 * n + 1] = work[SIN, n] * re + work[COS, n] * im
    for n in range(N):
        s = complex(work[COS, n], work[SIN, n]) * complex(work[B_RE, n], work[B_IM, n])
        mean[2 * n], mean[2 * n + 1] = work[FADE, n] * s.real, work[FADE, n] * s.imag
    for j in range(d):
        mean[2 * N + move + j] = 0.0
        tail[move + j, :] = 0.0


@kernel
def _coupling(b_m: complex, b_n: complex, p: complex, q: complex) -> tuple[complex, complex]:
    """Return the terms in p = i W_mn and q = i W_nm of the two rows of Cov(s_m, s_n)."""
    S = (b_m + p) * q + p * b_n
    H = (p - b_m) * q.conjugate() - p * b_n.conjugate()
    upper = complex(0.5 * (H.real + S.real), 0.5 * (S.imag - H.imag))
    return upper, complex(0.5 * (S.imag + H.imag), 0.5 * (H.real - S.real))


@kernel
def _couple_rows(core: Array, m: int, F: Array, work: Array) -> None:
    """Add the terms of `_coupling` to the rows of s_m. The plane has a loop that vectorises."""
    d = len(F)
    b_m, b_re, b_im = complex(work[B_RE, m], work[B_IM, m]), work[B_RE], work[B_IM]
    upper, lower = core[2 * m].view(np.complex128), core[2 * m + 1].view(np.complex128)
    re, im = work[PER_AXIS + d : PER_AXIS + 2 * d], work[PER_AXIS + 2 * d :]
    if d == 2:
        re_x, re_y, im_x, im_y, f_x, f_y = re[0], re[1], im[0], im[1], F[0], F[1]
        a, b, c, e, x, y = re_x[m], re_y[m], im_x[m], im_y[m], f_x[m], f_y[m]
        for n in range(m + 1):
            p = complex(-c * f_x[n] - e * f_y[n], a * f_x[n] + b * f_y[n])
            q = complex(-x * im_x[n] - y * im_y[n], x * re_x[n] + y * re_y[n])
            above, below = _coupling(b_m, complex(b_re[n], b_im[n]), p, q)
            upper[n], lower[n] = upper[n] + above, lower[n] + below
        return
    for n in range(m + 1):
        p, q = 0j, 0j
        for j in range(d):
            p += complex(-im[j, m] * F[j, n], re[j, m] * F[j, n])
            q += complex(-F[j, m] * im[j, n], F[j, m] * re[j, n])
        above, below = _coupling(b_m, complex(b_re[n], b_im[n]), p, q)
        upper[n], lower[n] = upper[n] + above, lower[n] + below


@kernel
def _turn_rows(core: Array, m: int, work: Array) -> tuple[float, float]:
    """Turn the rows of s_m, through S = Cov(s_m, s_n) and H = Cov(s_m, conj s_n).

    Return the new Cov(s_m, Σ Re s_n) over n ≤ m.
    """
    b_m, fade_m = complex(work[B_RE, m], work[B_IM, m]), work[FADE, m]
    half_turn_m = complex(0.5 * work[COS, m], 0.5 * work[SIN, m])
    # With a view for each row, the loop runs twice as fast as with two indices.
    upper, lower = core[2 * m].view(np.complex128), core[2 * m + 1].view(np.complex128)
    b_re, b_im, cos, sin = work[B_RE], work[B_IM], work[COS], work[SIN]
    pluses, minuses, fades = work[PLUS], work[MINUS], work[FADE]
    re, im = 0.0, 0.0
    for n in range(m + 1):
        aa, ab, ba, bb = upper[n].real, upper[n].imag, lower[n].real, lower[n].imag
        b_n, turn_n = complex(b_re[n], b_im[n]), complex(cos[n], sin[n])
        plus, minus, both = pluses[n], minuses[n], fade_m * fades[n]
        S, H = b_m * b_n, b_m * b_n.conjugate()
        S = complex(
            (both + plus) * (aa - bb) + plus * S.real, (both + plus) * (ab + ba) + plus * S.imag
        )
        H = complex(
            (both + minus) * (aa + bb) + minus * H.real, (both + minus) * (ba - ab) + minus * H.imag
        )
        S *= half_turn_m * turn_n
        H *= half_turn_m * turn_n.conjugate()
        upper[n] = complex(H.real + S.real, S.imag - H.imag)
        lower[n] = complex(S.imag + H.imag, H.real - S.real)
        re += H.real + S.real
        im += S.imag + H.imag
    core[2 * m, 2 * m + 1] = core[2 * m + 1, 2 * m]
    return re, im


@kernel
def carry(
    core: Array, tail: Array, mean: Array, gains: Array, waiting: int, F: Array, work: Array
) -> tuple[float, float]:
    """Settle `core` and carry the map by δ, in one pass, and predict the field at the vehicle.

    Return that prediction's mean and variance, and leave its covariance with the state in
    `gains[0]`. The last row of `gains` is scratch.
    """
    d, N = F.shape
    M, move, out = 2 * N, POSITION + d, gains[-1]
    cov_F, variance, fade = work[PER_AXIS : PER_AXIS + d], work[VARIANCE], work[FADE]
    plus, minus = work[PLUS], work[MINUS]
    cov = tail[move : move + d, M + move : M + move + d]
    largest = phase_spread(F, cov, cov_F, variance, fade)
    coupled = _prepare(tail, mean, F, work)
    _turn_tail(tail, mean, F, work)
    for m in range(N):
        settle_row(core, 2 * m, 2 * m + 2, gains, waiting)
        settle_row(core, 2 * m + 1, 2 * m + 2, gains, waiting)
        if coupled:
            _couple_rows(core, m, F, work)
        excess_row(m, F, cov_F, variance, fade, largest, plus, minus)
        out[2 * m], out[2 * m + 1] = _turn_rows(core, m, work)
        row = core[2 * m]
        for j in range(2 * m):
            out[j] += row[j]
    for q in range(len(tail)):
        total = 0.0
        for n in range(N):
            total += tail[q, 2 * n]
        out[M + q] = total
    for i in range(len(mean)):
        gains[0, i] = out[i] + tail[LEVEL, i] + tail[RELIEF, i]
    expected = mean[M + LEVEL] + mean[M + RELIEF]
    spread = gains[0, M + LEVEL] + gains[0, M + RELIEF]
    for n in range(N):
        expected += mean[2 * n]
        spread += gains[0, 2 * n]
    return expected, max(spread, 0.0)


@kernel
def predict_even(
    core: Array,
    tail: Array,
    mean: Array,
    gains: Array,
    waiting: int,
    F: Array,
    work: Array,
    spare_core: Array,
    spare_tail: Array,
    spare_mean: Array,
) -> tuple[float, float]:
    """Do as `carry` for a map of cosines alone, which stays in the world's frame, so that δ = x.

    A spare copy is carried for the prediction's moments. Its covariance with the map follows
    from Stein's lemma: Cov(z, h(z)) = Cov(z) E ∇h.
    """
    d, N = F.shape
    M, move = 2 * N, POSITION + d
    for i in range(M):
        settle_row(core, i, i + 2 - i % 2, gains, waiting)
        for j in range(i + 2 - i % 2):
            spare_core[i, j] = core[i, j]
    for i in range(len(mean)):
        spare_mean[i] = mean[i]
        for q in range(len(tail)):
            spare_tail[q, i] = tail[q, i]
    expected, spread = carry(spare_core, spare_tail, spare_mean, gains, 0, F, work)
    for i in range(len(mean)):
        gains[0, i] = tail[LEVEL, i] + tail[RELIEF, i]
    for j in range(d):
        slope = 0.0
        for n in range(N):
            slope -= F[j, n] * spare_mean[2 * n + 1]
        for i in range(len(mean)):
            gains[0, i] += slope * tail[move + j, i]
    for m in range(N):
        slope = work[FADE, m] * work[COS, m]
        for q in range(len(tail)):
            gains[0, M + q] += slope * tail[q, 2 * m]
        gains[0, 2 * m] += slope * core[2 * m, 2 * m]
        for n in range(m):
            gains[0, 2 * n] += slope * core[2 * m, 2 * n]
            gains[0, 2 * m] += work[FADE, n] * work[COS, n] * core[2 * m, 2 * n]
    return expected, spread
