"""The statistics of any basis, from simulated paths."""

from collections.abc import Callable

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.estimators.affine.statistics.waves import second_moment
from online_wiener.model.noise import symmetric_root
from online_wiener.model.wiener import WienerModel

FLOATS_PER_BLOCK = 2**21
"""Paths are drawn in blocks of about this many basis values, so memory ignores the draws."""


def sampled_statistics(
    model: WienerModel, means: Array, draw_drift: Callable[[int], Array], draws: int, times: int
) -> tuple[Array, Array]:
    """Return Φ̄ᵀ and M at `means` (T, n_x); `draw_drift(count)` gives e as (T, n_x, count).

    Whole paths, of so many `times`, are drawn: M is a sample covariance, so positive semidefinite.
    Each serves as e and as −e, which cancels the odd part of Φ̄'s error. The rest is O(1/√draws).
    """
    T, K = len(means), model.basis.size
    root = symmetric_root(second_moment(model.prior))
    centre = model.basis(means)  # sums are taken about it, against cancellation
    total, products = np.zeros((T, K)), np.zeros((T, T))
    pairs, per_block = -(-draws // 2), max(1, FLOATS_PER_BLOCK // (2 * times * K))
    for done in range(0, pairs, per_block):
        drift = draw_drift(min(per_block, pairs - done)).mT
        change = model.basis(means[:, None] + np.hstack([drift, -drift])) - centre[:, None]
        total += change.sum(axis=1)
        weighted = (change @ root).reshape(T, -1)
        products += weighted @ weighted.T
    shift = total / (2 * pairs)
    weighted = shift @ root
    return centre + shift, products / (2 * pairs) - weighted @ weighted.T
