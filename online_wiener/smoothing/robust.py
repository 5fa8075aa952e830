"""The robust loss: what lies far from all that the rest predicts gets a larger variance."""

from dataclasses import replace

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.smoothing.linear import Linearised
from online_wiener.smoothing.problem import Problem

POWER = 8
"""An observation d deviations off has its variance multiplied by 1 + (d / gate)^POWER."""
FARTHEST = 1e12
"""In gates. Anything farther off counts as this far, which keeps its variance finite."""
QUARTILE = 0.3186
"""The lower quartile of |d| for a standard normal d. A wild fix spoils its neighbours' d too."""
MAP_GATES = 2.0
"""Real features stand out from a map more than from their neighbours, so that gate is wider."""
DISARMED = 1e3
"""A wild fix gets at least this many times its squared error as its variance."""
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


def sample_excess(linear: Linearised) -> tuple[Array, Array]:
    """Return the variance to add to each sample, and the variance that it is measured against.

    The neighbours of a sample expose a spike, and the map exposes a long run of bad samples.
    """
    problem, rows = linear.problem, linear.problem.rows[0]
    noise, slope, n_x = problem.samples.variances, linear.about.slope, problem.state_size
    cov, precision = linear.filter.variances()
    placing = np.einsum("ti,tij,tj->t", slope, cov[problem.samples.nodes, :n_x, :n_x], slope)
    overall = noise + problem.relief.std**2 + np.maximum(placing, 0.0)
    # 1/precision is the variance of a sample given all the others. For an outlier, rounding spoils
    # that less its own variance, but the sample then has no say in `overall`, which stands in.
    others = np.maximum(1.0 / precision[rows] - linear.variances, 0.0)
    expected = np.where(linear.variances > 1e9 * overall, overall, noise + others)
    left_out = linear.track()[2][rows] / precision[rows]
    excess = np.maximum(
        excess_variance(left_out, expected, problem.gate),
        excess_variance(linear.residual, overall, MAP_GATES * problem.gate),
    )
    return excess, expected


def weigh_fixes(problem: Problem) -> tuple[Problem, int]:
    """Return `problem` with its wild fixes disarmed, and how many nodes have one.

    Fixes are judged by navigation alone, so that a wrong map can never vote a good one out.
    """
    fixes = problem.fixes
    excess, wild = np.zeros(len(fixes.nodes)), np.zeros(len(fixes.nodes), dtype=bool)
    for _ in range(FIX_ROUNDS if problem.gate and len(excess) else 0):
        error, variance = left_out_fixes(problem, excess)
        added = excess_variance(error, variance, problem.gate)
        # A wild fix drags its neighbours' predictions with it, so the worst goes first.
        ratio = added / variance
        rivals = np.where(wild, 0.0, ratio)
        worst = ratio >= np.maximum.reduce([np.roll(rivals, k) for k in _neighbours(problem)])
        found = (ratio > 1.0) & (worst | wild)
        added = np.maximum(added, DISARMED * error**2)
        excess, settled, wild = np.where(found, added, 0.0), (found == wild).all(), found
        if settled:
            break
    disarmed = replace(fixes, variances=fixes.variances + excess)
    return replace(problem, fixes=disarmed), len(np.unique(fixes.nodes[wild]))


def left_out_fixes(problem: Problem, excess: Array) -> tuple[Array, Array]:
    """Return each fix less what the others predict, and the variance of that difference."""
    fixes = problem.fixes
    weighed = replace(problem, fixes=replace(fixes, variances=fixes.variances + excess))
    kalman, V = weighed.navigation(), fixes.values[:, None].copy()
    kalman.smooth(V)
    total = 1.0 / np.maximum(kalman.variances()[1], 1e-300)
    return V[:, 0] * total, np.maximum(total - excess, 1e-9 * total)


def _neighbours(problem: Problem) -> range:
    return range(-2 * problem.state_size, 2 * problem.state_size + 1)
