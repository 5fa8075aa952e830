"""The robust loss: what lies far from all that the rest predicts gets a larger variance."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from online_wiener.core.validation import Array, Mask
from online_wiener.smoothing.navigation import Navigation

POWER = 8
"""An observation d deviations off has its variance multiplied by 1 + (d / gate)^POWER."""
FARTHEST = 1e12
"""In gates. Anything farther off counts as this far, which keeps its variance finite."""
QUARTILE = 0.3186
"""The lower quartile of |d| for a standard normal d. A wild fix spoils its neighbours' d too."""
DISARMED = 1e3
"""A wild fix gets at least this many times its squared error as its variance."""
RIVALS = 4
"""Rows on either side, which are two fixes in the plane, among which only the worst is wild."""
FIX_ROUNDS = 50
"""The most rounds that weigh the fixes. Each can peel one fix from either end of a bad run."""


def excess_variance(error: Array, variance: Array, gate: float) -> Array:
    """Return the variance to add to observations whose `error` should have `variance`.

    Where most errors are large the model is at fault, so the gate widens and never locks all out.
    """
    if gate == 0.0 or len(error) == 0:
        return np.zeros(len(error))
    deviations = np.abs(error) / np.sqrt(variance)
    ratio = deviations / (gate * max(1.0, float(np.quantile(deviations, 0.25)) / QUARTILE))
    return np.asarray(variance * np.minimum(ratio, FARTHEST) ** POWER)


def weigh_fixes(navigation: Navigation, gate: float) -> tuple[Navigation, Mask]:
    """Return `navigation` with its wild fixes disarmed, and which of its fixes' rows those are.

    Fixes are judged by navigation alone, so that a wrong map can never vote a good one out.
    """
    count = len(navigation.fixes.nodes)
    excess, wild = np.zeros(count), np.zeros(count, dtype=bool)
    for _ in range(FIX_ROUNDS if gate and count else 0):
        error, variance = navigation.left_out_fixes(excess)
        added = excess_variance(error, variance, gate)
        # A wild fix drags its neighbours' predictions with it, so the worst goes first.
        ratio = added / variance
        worst = ratio >= maximum_filter1d(np.where(wild, 0.0, ratio), 2 * RIVALS + 1)
        found = (ratio > 1.0) & (worst | wild)
        added = np.maximum(added, DISARMED * error**2)
        excess, settled, wild = np.where(found, added, 0.0), (found == wild).all(), found
        if settled:
            break
    return navigation.with_fix_variances(navigation.fixes.variances + excess), wild
