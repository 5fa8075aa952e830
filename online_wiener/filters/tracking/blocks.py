"""The covariance of the map with itself, packed so that a pass over it vectorises.

Each pair of phasors s_m and s_n with n ≤ m has a 2 × 2 block. `blocks` (4, N(N + 1)/2) has a row
for each of the block's four entries, and lists the pairs by m and then by n.
"""

import numpy as np

from online_wiener.core.compiled import disjoint_kernel, kernel
from online_wiener.core.validation import Array

RE_RE, RE_IM, IM_RE, IM_IM = range(4)
"""Rows of `blocks`. RE_IM holds Cov(Re s_m, Im s_n), and so on."""


@kernel
def row_of(blocks: Array, m: int) -> tuple[Array, Array, Array, Array]:
    """Return views of the four entries of the blocks of s_m with s_0, ..., s_m."""
    start = m * (m + 1) // 2
    stop = start + m + 1
    re_re, re_im = blocks[RE_RE, start:stop], blocks[RE_IM, start:stop]
    return re_re, re_im, blocks[IM_RE, start:stop], blocks[IM_IM, start:stop]


@kernel
def pack(cov: Array) -> Array:
    """Return the blocks of `cov` (2N, 2N), whose order is Re s and then Im s."""
    N = len(cov) // 2
    blocks = np.empty((4, N * (N + 1) // 2))
    for m in range(N):
        re_re, re_im, im_re, im_im = row_of(blocks, m)
        for n in range(m + 1):
            re_re[n], re_im[n] = cov[m, n], cov[m, N + n]
            im_re[n], im_im[n] = cov[N + m, n], cov[N + m, N + n]
    return blocks


@kernel
def unpack(blocks: Array, N: int) -> Array:
    """Undo `pack`, for `N` phasors."""
    cov = np.empty((2 * N, 2 * N))
    for m in range(N):
        re_re, re_im, im_re, im_im = row_of(blocks, m)
        for n in range(m + 1):
            cov[m, n] = cov[n, m] = re_re[n]
            cov[m, N + n] = cov[N + n, m] = re_im[n]
            cov[N + m, n] = cov[n, N + m] = im_re[n]
            cov[N + m, N + n] = cov[N + n, N + m] = im_im[n]
    return cov


@disjoint_kernel
def add_outer_to_row(
    re_re: Array, re_im: Array, im_re: Array, im_im: Array, re: Array, im: Array, sign: float
) -> None:
    """Add `sign` · v vᵀ to one `row_of` the blocks, where v has the parts `re` and `im` (N,)."""
    m = len(re_re) - 1
    re_m, im_m = sign * re[m], sign * im[m]
    for n in range(m + 1):
        re_re[n] += re_m * re[n]
        re_im[n] += re_m * im[n]
        im_re[n] += im_m * re[n]
        im_im[n] += im_m * im[n]


@kernel
def add_outers(blocks: Array, vectors: Array, N: int, sign: float) -> None:
    """Add `sign` · v vᵀ for each of `vectors` (count, state size), whose last 2N entries count."""
    for vector in vectors:
        re, im = vector[-2 * N : -N], vector[-N:]
        for m in range(N):
            re_re, re_im, im_re, im_im = row_of(blocks, m)
            add_outer_to_row(re_re, re_im, im_re, im_im, re, im, sign)
