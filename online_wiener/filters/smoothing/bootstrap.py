"""The error that the linearised covariance misses, measured by a parametric bootstrap.

Under heavy drift, the most probable map is farther from the truth than the curvature of the cost
suggests. So the solution is taken as the truth, and its mission is simulated and solved again. The
error after the first Gauss-Newton step from the truth has the linearised covariance. Later steps
multiply that error by a growth factor, and add another error beside it.
"""

from dataclasses import replace

import numpy as np

from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array
from online_wiener.fields.fourier import field_and_slope
from online_wiener.filters.smoothing.linear import Estimate, Posterior
from online_wiener.filters.smoothing.problem import SmoothingProblem
from online_wiener.filters.smoothing.search import descend
from online_wiener.model.noise import symmetric_root
from online_wiener.solve.kalman import Filter

REPLICATES = 6
"""The most simulated missions. More give a steadier covariance, and each costs a short descent."""
REPLICATE_ITERATIONS = 4
"""The most steps after the first in a simulated mission. With too few, its error has not finished
growing, and is underestimated. More take longer."""
NEGLIGIBLE_SHARE = 0.01
"""A replicate is the last if its later steps change the field and θ by at most this share of their
squared linear error. A larger share saves time, but misses mild nonlinearity."""


def nonlinear_errors(problem: SmoothingProblem, truth: Estimate) -> tuple[float, Array, Array]:
    """Return the growth of the linear error, and factors of the covariances to add to it.

    The growth is at least 1, and multiplies standard deviations. With R replicates, the factor for
    θ is (K, R), and that for x is (nodes, n_x, R). The seed is fixed, so the result is repeatable.
    """
    rng, n_x = np.random.default_rng(0), problem.state_size
    x = problem.places(truth.z)
    guess, pairs = replace(truth, noise=None, excess=0.0 * truth.excess), []
    for _ in range(REPLICATES):
        replicate = _simulate(problem, truth, rng)
        first = descend(replicate, guess, 1).estimate
        last = descend(replicate, first, REPLICATE_ITERATIONS).estimate
        errors = []
        for each in (first, last):
            of_theta, of_z = each.theta - truth.theta, each.z - truth.z
            errors.append((field_and_slope(problem.basis, of_theta, x)[0], of_theta, of_z[:, :n_x]))
        pairs.append(list(zip(*errors, strict=True)))
        if all(
            np.square(b - a).sum() <= NEGLIGIBLE_SHARE * np.square(a).sum()
            for a, b in pairs[-1][:2]
        ):
            break
    fields, maps, tracks = (np.stack(each, axis=-1) for each in zip(*pairs, strict=True))
    growth = max(float(np.vdot(*fields) / (np.square(fields[0]).sum() or np.inf)), 1.0)
    of_map, of_track = (
        (last - growth * first) / np.sqrt(len(pairs)) for first, last in (maps, tracks)
    )
    return growth, of_map, of_track


def widened(theta: Array, posterior: Posterior, growth: float, errors: Array) -> Moments:
    """Return θ's moments, with the `growth` and `errors` (K, R) of `nonlinear_errors` included.

    The covariance is limited to the prior's in every direction. That keeps the information from a
    mission positive semidefinite, which merging needs.
    """
    prior = posterior.prior
    root = np.column_stack([growth * posterior.root, errors])
    whitened = prior.unscale(root)
    values, vectors = np.linalg.eigh(whitened @ whitened.T)
    over = values > 1.0
    surplus = prior.scale(vectors[:, over] * np.sqrt(values[over] - 1.0))
    cov = root @ root.T - surplus @ surplus.T
    return trusted_moments(theta.copy(), cov)


def _simulate(
    problem: SmoothingProblem, truth: Estimate, rng: np.random.Generator
) -> SmoothingProblem:
    """Return the mission of `truth`, with new noise on its odometry, fixes and samples."""
    steps, fixes = problem.navigation.steps, problem.navigation.fixes
    samples, n_x = problem.samples, problem.state_size
    chain, z = problem.chain, truth.z
    noise = np.einsum("tij,tj->ti", symmetric_root(steps.Q), rng.standard_normal(steps.move.shape))
    move = z[:, :n_x] - np.einsum("tij,tj->ti", chain.F[:, :n_x], np.roll(z, 1, axis=0)) - noise
    relief = _draw(problem.relief_filter(samples.variances), rng)[samples.nodes]
    values = truth.field + relief + rng.normal(0.0, np.sqrt(samples.variances))
    places = np.einsum("ti,ti->t", fixes.directions, z[fixes.nodes, :n_x])
    samples = replace(samples, values=values)
    fixes = replace(fixes, values=rng.normal(places, np.sqrt(fixes.variances)))
    navigation = replace(problem.navigation, steps=replace(steps, move=move), fixes=fixes)
    return replace(problem, navigation=navigation, samples=samples, gate=0.0)


def _draw(scalar: Filter, rng: np.random.Generator) -> Array:
    """Return one random path (T,) of a filter's scalar chain."""
    chain = scalar.chain
    driven = replace(chain, b=rng.normal(0.0, np.sqrt(chain.Q[:, 0])))
    return driven.mean()[:, 0]
