"""Finds the samples that lie far from what the rest of a mission predicts."""

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.filters.smoothing.linear import Linearisation
from online_wiener.solve.robust import excess_variance

MAP_GATES = 2.0
"""The gate on a sample's residual from the map, in multiples of that on its residual from its
neighbours. Real features stand out more from a map, so a smaller value rejects more of them. A
larger one lets more runs of bad samples through."""


def sample_excess(linear: Linearisation) -> tuple[Array, Array]:
    """Return the variance to add to each sample, and the variance expected of its residual.

    Both are (samples,). A spike shows in its leave-one-out residual, and a long run of bad samples
    in its residual from the map, so the larger of the two penalties is taken.
    """
    problem, rows = linear.problem, linear.problem.rows[0]
    noise, slope, n_x = problem.samples.variances, linear.about.slope, problem.state_size
    cov, precision = linear.filter.variances()
    placing = np.einsum("ti,tij,tj->t", slope, cov[problem.samples.nodes, :n_x, :n_x], slope)
    overall = noise + problem.relief.std**2 + np.maximum(placing, 0.0)
    # 1/precision is the variance of a sample given all the others. Subtracting its own variance
    # cancels badly once that has been made huge, so for such an outlier `overall` is used instead.
    others = np.maximum(1.0 / precision[rows] - linear.variances, 0.0)
    expected = np.where(linear.variances > 1e9 * overall, overall, noise + others)
    left_out = linear.track()[2][rows] / precision[rows]
    excess = np.maximum(
        excess_variance(left_out, expected, problem.gate),
        excess_variance(linear.residual, overall, MAP_GATES * problem.gate),
    )
    return excess, expected
