"""Monte Carlo estimates of Φ̄ and M, for a basis that has no closed form."""

from collections.abc import Callable

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.filters.affine.statistics.waves import second_moment
from online_wiener.model.noise import symmetric_root
from online_wiener.model.wiener import WienerModel

FLOATS_PER_BATCH_OF_PATHS = 2**21
"""Basis values that are computed at once, which bounds the memory whatever the number of draws.
More take fewer calls. A change also changes which paths a seed gives."""


def sampled_statistics(
    model: WienerModel, means: Array, draw_drift: Callable[[int], Array], draws: int, times: int
) -> tuple[Array, Array]:
    """Return Φ̄ᵀ (S, K) and M (S, S) for S samples, from simulated paths.

    Whole paths are drawn, so M is a sample covariance, and positive semidefinite. Each drift e is
    also used as −e (antithetic sampling), which cancels the odd part of Φ̄'s error. The remaining
    error is O(1/√draws).

    Args:
        model: Gives the basis and the prior.
        means: (S, n_x), the mean state at each sample.
        draw_drift: Takes a count, and returns that many paths of the drift e, as (S, n_x, count).
        draws: The number of paths, counting e and −e as two.
        times: The number of times in a path, with or without a sample, which sets the batch size.
    """
    T, K = len(means), model.basis.size
    root = symmetric_root(second_moment(model.prior))
    centre = model.basis(means)  # sums are taken about it, against cancellation
    total, products = np.zeros((T, K)), np.zeros((T, T))
    pairs, per_block = -(-draws // 2), max(1, FLOATS_PER_BATCH_OF_PATHS // (2 * times * K))
    for done in range(0, pairs, per_block):
        drift = draw_drift(min(per_block, pairs - done)).mT
        change = model.basis(means[:, None] + np.hstack([drift, -drift])) - centre[:, None]
        total += change.sum(axis=1)
        weighted = (change @ root).reshape(T, -1)
        products += weighted @ weighted.T
    shift = total / (2 * pairs)
    weighted = shift @ root
    return centre + shift, products / (2 * pairs) - weighted @ weighted.T
