"""The tracking filter's outlook, from a state that it holds in the vehicle's frame."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from online_wiener.core.moments import Moments, whitening
from online_wiener.core.validation import Array
from online_wiener.filters.outlook import Outlook, Steps, real_moments
from online_wiener.filters.tracking.layout import LEVEL, RELIEF, Layout
from online_wiener.model.basis import FourierBasis
from online_wiener.model.dynamics import CURRENT_XY, HEADING_ERROR, SCALE_ERROR, OdometryErrors

MOST_DENSE = 16
"""Frequencies up to which the noise that later drift adds to a sample depends on the place. With
more it is taken as the same everywhere, which is coarser, but saves a planner O(N²) a step."""


def with_odometry(steps: Steps, odometry: OdometryErrors, errors: Array, duration: float) -> Steps:
    """Return `steps` under the mean `errors` (c_x, c_y, a, b), as `linear.step` applies them."""
    kept = odometry.transition(duration * np.arange(len(steps.A), dtype=float))[0]
    means = kept * errors
    scale, heading = 1.0 + means[:, SCALE_ERROR], means[:, HEADING_ERROR]
    turn = scale * np.exp(1j * heading) if odometry.heading_walk else scale + 1j * heading
    matrices = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]]).transpose(2, 0, 1)
    return replace(steps, B=matrices @ steps.B, offsets=duration * means[:, CURRENT_XY])


def carried_outlook(
    basis: FourierBasis, state: Moments, layout: Layout, steps: Steps, is_steady: bool
) -> Outlook:
    """Return the outlook of a `state` with δ = 0, whose θ is its map carried to the origin.

    `is_steady` says that Aᵀf = f for every frequency, so that one block of phasors serves all
    steps.
    """
    f, (N, d) = basis.frequencies, basis.frequencies.shape
    if not is_steady:
        steps.require_own_phasors(N)
    # Each block of phasors is the held one turned by f·(loading ξ + offset), where ξ is the
    # error of the position and then the noise of each step. The first block is the world's.
    ahead = np.eye(d)[None] if is_steady else steps.loadings
    loadings = np.concatenate([0.0 * ahead[:1], ahead]) - basis.sines * np.eye(*ahead.shape[1:])
    kept = np.r_[layout.pairs, LEVEL, RELIEF, layout.position]
    offsets = np.tile(-(f @ state.mean[layout.position]) * basis.sines, len(loadings))
    cov = block_diag(state.cov[np.ix_(kept, kept)], *([] if is_steady else steps.Q))
    mean, joint = _turned(state.mean[layout.pairs], cov, np.concatenate(f @ loadings), offsets)
    count = N * len(loadings)
    rows = np.r_[0, 2 : 2 + N, 2 + count : 2 + count + N][: basis.size]
    scale = np.r_[1.0, [0.5] * N, [-0.5] * N][: basis.size]
    v = np.r_[0, 1, 2 + N : 2 + count, 2 + count + N : 2 + 2 * count]
    second = None
    if is_steady:
        second = (joint + np.outer(mean, mean))[np.ix_(v[2:], v[2:])]
        if N > MOST_DENSE:
            second = np.diag(np.tile(second.diagonal().reshape(2, N).mean(axis=0), 2))
    theta, cross = joint[np.ix_(rows, rows)], scale[:, None] * joint[np.ix_(rows, v)]
    return Outlook(steps, theta * np.outer(scale, scale), cross, joint[np.ix_(v, v)], second)


def as_published(carried: Outlook, published: Array) -> Outlook:
    """Return the outlook for the `published` covariance of θ, which lacks the carried one's blur.

    Along the axes that both covariances share, θ is shrunk to its published variance. A sample then
    takes the same share of that as of the carried variance, and never more than there is.
    """
    whiten, colour = whitening(published)
    ratios, axes = np.linalg.eigh(whiten @ carried.theta @ whiten.T)
    shrunk = axes.T @ (whiten @ carried.cross) / np.sqrt(np.maximum(ratios, 1.0))[:, None]
    return replace(carried, theta=published, cross=colour @ (axes @ shrunk))


def _turned(pairs: Array, cov: Array, phases: Array, offsets: Array) -> tuple[Array, Array]:
    """Return the moments of (level, relief, Re s', Im s'), where s' = s exp(iα) in blocks.

    `cov` is that of the pairs of s, level, relief and ξ; α = `phases` ξ + `offsets`. These are the
    formulas of `frame`. The means of level and relief are left at 0.
    """
    M = len(pairs)
    source = np.arange(len(phases)) % (M // 2)
    rows = (cov[:M:2] + 1j * cov[1:M:2])[source]
    re, im = rows[:, :M:2][:, source], rows[:, 1:M:2][:, source]
    W, C = rows[:, M + 2 :] @ phases.T, phases @ cov[M + 2 :, M + 2 :] @ phases.T
    b = (pairs[::2] + 1j * pairs[1::2])[source] + 1j * W.diagonal()
    log = 1j * offsets - 0.5 * C.diagonal()
    mean = np.exp(log) * b
    more, less = b[:, None] + 1j * W, b[:, None] - 1j * W
    S = np.exp(log[:, None] + log - C) * (re + 1j * im + more * more.T)
    H = np.exp(log[:, None] + log.conj() + C) * (re - 1j * im + less * less.T.conj())
    side = rows[:, M : M + 2] + 1j * b[:, None] * (phases @ cov[M + 2 :, M : M + 2])
    side = np.exp(log)[:, None] * side
    edge, means = np.vstack([side.real, side.imag]), np.r_[mean.real, mean.imag]
    core = real_moments(S, H) - np.outer(means, means)
    return np.r_[0.0, 0.0, means], np.block([[cov[M : M + 2, M : M + 2], edge.T], [edge, core]])
