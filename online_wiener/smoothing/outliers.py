"""Which samples lie far from all that the rest of a mission predicts."""

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.smoothing.linear import Linearised
from online_wiener.smoothing.robust import excess_variance

MAP_GATES = 2.0
"""Real features stand out from a map more than from their neighbours, so that gate is wider."""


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
