"""The robust loss, which gives an outlier a larger variance and so less weight."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from online_wiener.core.validation import Array, Mask
from online_wiener.solve.navigation import Navigation

LOSS_POWER = 8
"""An observation that is d standard deviations off has its variance multiplied by 1 + (d /
gate)^LOSS_POWER. A larger power is closer to a hard cut at the gate. A smaller one changes the
weights more smoothly, but also weakens good observations."""
MOST_GATES = 1e12
"""In gates. A larger residual counts as this large, which keeps its variance finite."""
QUARTILE = 0.3186
"""The lower quartile of |d| for a standard normal d. The residuals' scale is taken from it and not
from the median, because an outlying fix also spoils the residuals of its neighbours."""
OUTLIER_INFLATION = 1e3
"""The variance of an outlying fix is at least this many times its squared residual. With less, it
would still pull the track towards it, and far more would cost numerical precision."""
NEIGHBOURING_ROWS = 4
"""Rows on either side, which are two fixes in the plane, among which only the worst is newly
rejected in a round. More protect good fixes beside an outlier, but need more rounds."""
FIX_ROUNDS = 50
"""The most rounds of weighing the fixes. Each costs a pass of the smoother, and can reject one more
fix at either end of a run of bad ones, so more rounds clear longer runs."""


def excess_variance(error: Array, variance: Array, gate: float) -> Array:
    """Return the variance (n,) that the robust loss adds to each of n observations.

    If most residuals are large, the model is at fault rather than the data, so the gate widens with
    them and never rejects everything.

    Args:
        error: (n,), the residuals.
        variance: (n,), the variance that the model expects of each.
        gate: The number of standard deviations at which the variance doubles. 0 adds nothing.
    """
    if gate == 0.0 or len(error) == 0:
        return np.zeros(len(error))
    deviations = np.abs(error) / np.sqrt(variance)
    ratio = deviations / (gate * max(1.0, float(np.quantile(deviations, 0.25)) / QUARTILE))
    return np.asarray(variance * np.minimum(ratio, MOST_GATES) ** LOSS_POWER)


def weigh_fixes(navigation: Navigation, gate: float) -> tuple[Navigation, Mask]:
    """Return `navigation` with its outlying fixes made harmless, and a mask of their rows.

    A row is an outlier if its leave-one-out residual exceeds `gate` standard deviations. Fixes are
    judged by navigation alone, so that a wrong map can never cause a good one to be rejected.
    """
    count = len(navigation.fixes.nodes)
    excess, outlying = np.zeros(count), np.zeros(count, dtype=bool)
    for _ in range(FIX_ROUNDS if gate and count else 0):
        error, variance = navigation.left_out_fixes(excess)
        added = excess_variance(error, variance, gate)
        # An outlier drags its neighbours' predictions with it, so the worst is rejected first.
        ratio = added / variance
        worst = ratio >= maximum_filter1d(np.where(outlying, 0.0, ratio), 2 * NEIGHBOURING_ROWS + 1)
        found = (ratio > 1.0) & (worst | outlying)
        added = np.maximum(added, OUTLIER_INFLATION * error**2)
        excess, settled, outlying = np.where(found, added, 0.0), (found == outlying).all(), found
        if settled:
            break
    return navigation.with_fix_variances(navigation.fixes.variances + excess), outlying
