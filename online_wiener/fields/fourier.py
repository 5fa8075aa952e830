"""Fast evaluation of a basis and its gradient along a track: most of an iteration's work."""

from collections.abc import Iterator

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array
from online_wiener.model.basis import Basis, FourierBasis

BLOCK_FLOATS = 2**19
"""Floats in one block of a track's rows, so that memory does not grow with its length times K.
Larger blocks take fewer calls, and more memory."""
DIFFERENCE_STEP = 1e-5
"""The step of the finite differences for a basis that is not Fourier, as a share of the track's
extent. A larger step has more truncation error, and a smaller one more rounding error."""


def blocks(count: int, width: int) -> Iterator[slice]:
    """Yield slices that split `count` rows of `width` floats into blocks of about BLOCK_FLOATS."""
    rows = max(BLOCK_FLOATS // width, 256)
    return (slice(first, min(first + rows, count)) for first in range(0, count, rows))


def features(basis: Basis, x: Array) -> Array:
    """Return φ (rows, K) at `x` (rows, n_x). For a Fourier basis this is faster than calling it."""
    if not isinstance(basis, FourierBasis):
        return basis(x)
    return _waves(basis, x)[:, : basis.size]


def field_and_slope(basis: Basis, theta: Array, x: Array) -> tuple[Array, Array]:
    """Return the field h = φ·θ (rows,) and its gradient (rows, n_x) at `x` (rows, n_x)."""
    out = np.empty((len(x), 1 + x.shape[1]))
    if isinstance(basis, FourierBasis):
        weights = _with_slopes(basis, theta)
        for block in blocks(len(x), len(weights)):
            out[block] = _waves(basis, x[block]) @ weights
    else:
        for block in blocks(len(x), basis.size * x.shape[1]):
            out[block, 0] = basis(x[block]) @ theta
            out[block, 1:] = slopes(basis, x[block]) @ theta
    return out[:, 0], out[:, 1:]


def slopes(basis: Basis, x: Array) -> Array:
    """Return ∂φ/∂x at each row of `x`, as (rows, n_x, K), by central differences."""
    step = DIFFERENCE_STEP * max(float(np.ptp(x, axis=0).max()), 1e-3 * np.abs(x).max(), 1e-3)
    offsets = step * np.eye(x.shape[1])
    return (basis(x[:, None] + offsets) - basis(x[:, None] - offsets)) / (2.0 * step)


def _with_slopes(basis: FourierBasis, theta: Array) -> Array:
    """Return the coefficients of h, then of each slope, on 1, the cosines and the sines."""
    F = basis.frequencies
    full = np.zeros(1 + 2 * len(F))
    full[: len(theta)] = theta
    cosine, sine = full[1 : 1 + len(F), None], full[1 + len(F) :, None]
    return np.column_stack([full, np.vstack([np.zeros(F.shape[1]), sine * F, -cosine * F])])


def _waves(basis: FourierBasis, x: Array) -> Array:
    # One tangent of the half angle gives the cosine and the sine, several times faster.
    half = x @ (0.5 * basis.frequencies.T)
    return _from_tangents(np.tan(half, out=half))


@kernel
def _from_tangents(tangents: Array) -> Array:
    rows, N = tangents.shape
    out = np.empty((rows, 1 + 2 * N))
    for row in range(rows):
        out[row, 0] = 1.0
        cosines, sines = out[row, 1 : 1 + N], out[row, 1 + N :]
        for n in range(N):
            t = tangents[row, n]
            scale = 4.0 / (1.0 + t * t)
            cosines[n] = scale - 2.0
            sines[n] = scale * t
    return out
