"""The error that the linearised covariance misses, measured on simulated missions.

Under heavy drift the most probable map is farther from the truth than its curvature says. So take
the solution for the truth, simulate its mission again, and solve that. The first step from the
truth has the linearised covariance. The later steps make that error grow, and add another.
"""

from dataclasses import replace

import numpy as np

from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array
from online_wiener.model.noise import symmetric_root
from online_wiener.smoothing.features import field_and_slope
from online_wiener.smoothing.kalman import Filter
from online_wiener.smoothing.linear import Estimate, Posterior
from online_wiener.smoothing.problem import Problem
from online_wiener.smoothing.search import descend

REPLICATES = 6
ITERATIONS = 4
NEGLIGIBLE = 0.01
"""A replicate that adds less than this share to the variance of the map and track is the last."""


def nonlinear_errors(problem: Problem, truth: Estimate) -> tuple[float, Array, Array]:
    """Return the growth of the linear error, and factors of the covariance to add beside it.

    That of θ is (K, R), and that of x is (nodes, n_x, R).
    """
    rng, n_x = np.random.default_rng(0), problem.state_size
    x = problem.places(truth.z)
    guess, pairs = replace(truth, noise=None, excess=0.0 * truth.excess), []
    for _ in range(REPLICATES):
        mission = _simulate(problem, truth, rng)
        first = descend(mission, guess, 1).estimate
        last = descend(mission, first, ITERATIONS).estimate
        errors = []
        for each in (first, last):
            of_theta, of_z = each.theta - truth.theta, each.z - truth.z
            errors.append((field_and_slope(problem.basis, of_theta, x)[0], of_theta, of_z[:, :n_x]))
        pairs.append(list(zip(*errors, strict=True)))
        if all(np.square(b - a).sum() <= NEGLIGIBLE * np.square(a).sum() for a, b in pairs[-1][:2]):
            break
    fields, maps, tracks = (np.stack(each, axis=-1) for each in zip(*pairs, strict=True))
    growth = max(float(np.vdot(*fields) / (np.square(fields[0]).sum() or np.inf)), 1.0)
    of_map, of_track = (
        (last - growth * first) / np.sqrt(len(pairs)) for first, last in (maps, tracks)
    )
    return growth, of_map, of_track


def widened(theta: Array, posterior: Posterior, growth: float, errors: Array) -> Moments:
    """Return θ's moments with the errors of `nonlinear_errors`, but nowhere above the prior's.

    The limit keeps the information of a mission positive, as merging needs.
    """
    prior = posterior.prior
    root = np.column_stack([growth * posterior.root, errors])
    whitened = prior.unscale(root)
    values, vectors = np.linalg.eigh(whitened @ whitened.T)
    over = values > 1.0
    surplus = prior.scale(vectors[:, over] * np.sqrt(values[over] - 1.0))
    cov = root @ root.T - surplus @ surplus.T
    return trusted_moments(theta.copy(), cov)


def _simulate(problem: Problem, truth: Estimate, rng: np.random.Generator) -> Problem:
    """Return the mission of `truth`, with new noise on its odometry, fixes and samples."""
    steps, samples, fixes, n_x = (
        problem.navigation.steps,
        problem.samples,
        problem.navigation.fixes,
        problem.state_size,
    )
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
    chain = scalar.chain
    driven = replace(chain, b=rng.normal(0.0, np.sqrt(chain.Q[:, 0])))
    return driven.mean()[:, 0]
