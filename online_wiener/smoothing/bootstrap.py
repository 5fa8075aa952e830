"""The error that the linearised covariance misses, measured on simulated missions.

Under heavy drift the most probable map is farther from the truth than its curvature says. So take
the solution for the truth, simulate its mission again, and solve that. The first step from the
truth has the linearised covariance. What the later steps add is the error of nonlinearity.
"""

from dataclasses import replace

import numpy as np

from online_wiener.moments import Moments
from online_wiener.noise import symmetric_root
from online_wiener.smoothing.kalman import Filter
from online_wiener.smoothing.linear import Estimate, Posterior
from online_wiener.smoothing.problem import Problem
from online_wiener.smoothing.search import descend
from online_wiener.validation import Array

REPLICATES = 6
ITERATIONS = 4
NEGLIGIBLE = 0.01
"""A replicate that adds less than this share to the variance of the map and track is the last."""


def nonlinear_errors(problem: Problem, truth: Estimate) -> tuple[Array, Array]:
    """Return factors of the covariance to add: to θ as (K, R), and to x as (nodes, n_x, R)."""
    rng, n_x = np.random.default_rng(0), problem.state_size
    guess = replace(truth, noise=None, excess=0.0 * truth.excess)
    maps, tracks = [], []
    for _ in range(REPLICATES):
        mission = _simulate(problem, truth, rng)
        first = descend(mission, guess, 1)
        last = descend(mission, first.estimate, ITERATIONS).estimate
        maps.append(last.theta - first.estimate.theta)
        tracks.append((last.z - first.estimate.z)[:, :n_x])
        added, linear = (
            np.square(e.field - f.field).sum()
            for e, f in ((last, first.estimate), (first.estimate, truth))
        )
        moved, shifted = (
            np.square(maps[-1]).sum(),
            np.square(first.estimate.theta - truth.theta).sum(),
        )
        if added <= NEGLIGIBLE * linear and moved <= NEGLIGIBLE * shifted:
            break
    scale = 1.0 / np.sqrt(len(maps))
    return scale * np.stack(maps, axis=-1), scale * np.stack(tracks, axis=-1)


def widened(theta: Array, posterior: Posterior, errors: Array) -> Moments:
    """Return θ's moments with the covariance of `errors` added, but nowhere above the prior's.

    The limit keeps the information of a mission positive, as merging needs.
    """
    prior = posterior.prior
    whitened = prior.unscale(np.column_stack([posterior.root, errors]))
    values, vectors = np.linalg.eigh(whitened @ whitened.T)
    over = values > 1.0
    surplus = prior.scale(vectors[:, over] * np.sqrt(values[over] - 1.0))
    cov = posterior.root @ posterior.root.T + errors @ errors.T - surplus @ surplus.T
    return Moments._trusted(theta.copy(), cov)


def _simulate(problem: Problem, truth: Estimate, rng: np.random.Generator) -> Problem:
    """Return the mission of `truth`, with new noise on its odometry, fixes and samples."""
    steps, samples, fixes, n_x = problem.steps, problem.samples, problem.fixes, problem.state_size
    chain, z = problem.chain, truth.z
    noise = np.einsum("tij,tj->ti", symmetric_root(steps.Q), rng.standard_normal(steps.move.shape))
    move = z[:, :n_x] - np.einsum("tij,tj->ti", chain.F[:, :n_x], np.roll(z, 1, axis=0)) - noise
    relief = _draw(problem.relief_filter(samples.variances), rng)[samples.nodes]
    values = truth.field + relief + rng.normal(0.0, np.sqrt(samples.variances))
    places = np.einsum("ti,ti->t", fixes.directions, z[fixes.nodes, :n_x])
    return replace(
        problem,
        steps=replace(steps, move=move),
        samples=replace(samples, values=values),
        fixes=replace(fixes, values=rng.normal(places, np.sqrt(fixes.variances))),
        gate=0.0,
    )


def _draw(scalar: Filter, rng: np.random.Generator) -> Array:
    chain = scalar.chain
    driven = replace(chain, b=rng.normal(0.0, np.sqrt(chain.Q[:, 0])))
    return driven.mean()[:, 0]
