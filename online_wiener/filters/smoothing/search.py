"""The Gauss-Newton search for the most probable track and map."""

from dataclasses import dataclass, replace

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.fields.fourier import field_and_slope
from online_wiener.filters.smoothing.linear import Estimate, Linearisation
from online_wiener.filters.smoothing.problem import SmoothingProblem
from online_wiener.model.wiener import Relief
from online_wiener.solve.robust import excess_variance

COST_TOLERANCE = 0.02
"""In nats: a step that lowers the cost by less ends the descent. Such a step is a fifth of a
standard deviation long. A smaller value gives a more exact optimum, in more iterations."""
TOLERANCE_PER_SAMPLE = 1e-4
"""In nats: added to COST_TOLERANCE for each sample, since a long track has more unknowns. With
less, a long mission iterates on changes that are small at every node."""
BACKTRACKING_STEPS = (1.0, 0.5, 0.2, 0.05, 0.01)
"""The shares of a Gauss-Newton step that are tried in turn, until one lowers the cost. A longer
list gives up later, at one evaluation of the map for each entry."""
STEPS_PER_STAGE = 3
"""Gauss-Newton steps in each stage of annealing. More follow the optimum more closely from stage to
stage, and take longer."""
MAX_STAGES = 10
"""The most stages of annealing. Fewer take less time, but the relief must then fall faster, which
risks a wrong minimum."""
MAP_GATES = 2.0
"""The gate on a sample's residual from the map, in multiples of that on its residual from its
neighbours. Real features stand out more from a map, so a smaller value rejects more of them. A
larger one lets more runs of bad samples through."""
PRIOR_DRAWS = 8
"""Fields drawn from the prior to measure its typical value and slope. More are more exact, and
slower."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a descent ended, and its last linearisation, which holds the covariance."""

    estimate: Estimate
    linear: Linearisation
    iterations: int
    converged: bool


def dead_reckon(problem: SmoothingProblem) -> Estimate:
    """Return the track from navigation alone and the prior's map, with outliers weighed down."""
    V = problem.navigation.fixes.values[:, None].copy()
    z, adjoint = (result[..., 0] for result in problem.fix_filter().smooth(V))
    samples, mean = problem.samples, problem.prior.mean
    start = Estimate.at(problem, z, mean, np.zeros(len(samples.nodes)), (adjoint, 0.0 * mean))
    # The true position may be anywhere on the prior's map.
    spread = _prior_spread(problem, start)[0] + start.field.var() if len(samples.nodes) else 0.0
    variance = samples.variances + problem.relief.std**2 + spread
    gate = MAP_GATES * problem.gate
    return replace(start, excess=excess_variance(samples.values - start.field, variance, gate))


def descend(problem: SmoothingProblem, estimate: Estimate, iterations: int) -> Optimum:
    """Take at most `iterations` Gauss-Newton steps, and reweigh the samples after each."""
    tolerance = COST_TOLERANCE + TOLERANCE_PER_SAMPLE * len(estimate.field)
    for done in range(1, iterations + 1):
        linear = Linearisation(problem, estimate)
        estimate, gain = _step(linear)
        if problem.gate:
            estimate = replace(estimate, excess=_sample_excess(Linearisation(problem, estimate))[0])
        if converged := gain < tolerance and (done > 1 or not problem.gate):
            break
    return Optimum(estimate, linear, done, converged)


def _sample_excess(linear: Linearisation) -> tuple[Array, Array]:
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


def anneal(problem: SmoothingProblem, estimate: Estimate) -> Estimate:
    """Approach the optimum from dead reckoning, from coarse to fine, to avoid local minima.

    A wrong position makes a sample wrong by an amount that changes slowly along the track, as
    relief does. So the relief starts as large as that error, which leaves only the map's coarse
    shape to be matched, and its standard deviation about halves from stage to stage. If no stage is
    needed, `estimate` itself is returned.
    """
    for relief in _coarse_reliefs(problem, estimate):
        estimate = descend(replace(problem, relief=relief), estimate, STEPS_PER_STAGE).estimate
    return estimate


def _coarse_reliefs(problem: SmoothingProblem, estimate: Estimate) -> list[Relief]:
    """Return the relief of each stage of `anneal`. There are none if the track is well known."""
    if len(estimate.field) == 0:
        return []
    variance, slope_variance = _prior_spread(problem, estimate)
    variance -= min(_level_variance(problem, estimate), 0.99 * variance)
    variance += estimate.field.var()
    slope_variance = slope_variance + np.square(estimate.slope).mean(axis=0)
    cov = problem.fix_filter().variances()[0][problem.samples.nodes]
    misplacing = np.diagonal(cov, axis1=1, axis2=2)[:, : problem.state_size] @ slope_variance
    own = problem.relief
    first = min(variance, 4.0 * float(misplacing.max()))
    last = (own.std**2 + float(np.median(problem.samples.variances))) / 4.0
    if first <= last:
        return []
    length = np.sqrt(variance / slope_variance.mean())
    count = min(int(np.log(first / last) / np.log(4.0)) + 1, MAX_STAGES)
    added = np.geomspace(first, last, count + 1)[:-1]
    totals = added + own.std**2
    lengths = totals / (added / length + own.std**2 / own.length)
    return [Relief(np.sqrt(total), along) for total, along in zip(totals, lengths, strict=True)]


def _prior_fields(problem: SmoothingProblem, estimate: Estimate) -> list[tuple[Array, Array]]:
    """Return the values and slopes of a few draws of the prior's error, at some of the samples."""
    nodes = problem.samples.nodes
    x = estimate.z[nodes[:: 1 + len(nodes) // 256], : problem.state_size]
    draws = np.random.default_rng(0).standard_normal((PRIOR_DRAWS, problem.basis.size))
    return [field_and_slope(problem.basis, problem.prior.scale(draw), x) for draw in draws]


def _prior_spread(problem: SmoothingProblem, estimate: Estimate) -> tuple[float, Array]:
    """Return the prior's mean variance of the field, and of each entry of its gradient."""
    fields, slopes = zip(*_prior_fields(problem, estimate), strict=True)
    return float(np.square(fields).mean()), np.square(slopes).mean(axis=(0, 1))


def _level_variance(problem: SmoothingProblem, estimate: Estimate) -> float:
    """Return the prior's variance of the field's average along the track."""
    return float(np.mean([field.mean() ** 2 for field, _ in _prior_fields(problem, estimate)]))


def _step(linear: Linearisation) -> tuple[Estimate, float]:
    """Return the estimate after one step with a line search, and how much it lowered the cost."""
    problem, here, posterior = linear.problem, linear.about, linear.posterior
    z, adjoint, _ = linear.track(posterior.theta)
    if here.noise is None:  # a guess has no cost to compare with
        noise = (adjoint, posterior.eta)
        return Estimate.at(problem, z, posterior.theta, here.excess, noise), np.inf
    cost = _Cost(problem, linear.variances)
    before = cost(here)
    pairs = list(
        zip(
            (here.z, here.theta, *here.noise),
            (z, posterior.theta, adjoint, posterior.eta),
            strict=True,
        )
    )
    for share in BACKTRACKING_STEPS:
        z, theta, adjoint, eta = (old + share * (new - old) for old, new in pairs)
        there = Estimate.at(problem, z, theta, here.excess, (adjoint, eta))
        if (gain := before - cost(there)) > 0.0:
            return there, gain
    return here, 0.0


class _Cost:
    """The negative log posterior, with the relief integrated out."""

    def __init__(self, problem: SmoothingProblem, variances: Array) -> None:
        self._problem, self._relief = problem, problem.relief_filter(variances)

    def __call__(self, estimate: Estimate) -> float:
        problem, fixes = self._problem, self._problem.navigation.fixes
        adjoint, eta = estimate.noise or (np.nan * estimate.z, estimate.theta)
        misfit = (problem.samples.values - estimate.field)[:, None]
        self._relief.whiten(misfit)
        motion = adjoint[:, :-1]
        x = estimate.z[fixes.nodes, : problem.state_size]
        miss = fixes.values - np.einsum("ti,ti->t", fixes.directions, x)
        loose = fixes.variances > 0.0  # an exact fix is met by every estimate, and costs nothing
        return 0.5 * float(
            np.square(misfit).sum()
            + np.einsum("ti,tij,tj->", motion, problem.chain.Q[:, :-1, :-1], motion)
            + (np.square(miss[loose]) / fixes.variances[loose]).sum()
            + eta @ eta
        )
