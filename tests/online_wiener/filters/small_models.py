"""Small seeded models for the tests of the constant-time estimators."""

import numpy as np

import online_wiener as ow


def covariance(rng, size, scale=1.0):
    root = rng.normal(size=(size, size))
    return scale * root @ root.T / size


def small_model(rng, *, sines=True, d=2, noise=0.01, A=None, variance=0.05, relief=0.3, **kinds):
    basis = ow.FourierBasis(rng.normal(size=(4, d)), sines=sines)
    A = np.eye(d) if A is None else A
    return ow.WienerModel(
        ow.LinearDynamics(A, 0.5 * np.eye(d), covariance(rng, d, noise), **kinds),
        basis,
        ow.Moments(rng.normal(size=basis.size), covariance(rng, basis.size, 0.5)),
        variance,
        ow.Relief(relief, 1.5),
    )


def small_start(rng, d=2, scale=0.02):
    return ow.Moments(rng.normal(size=d), covariance(rng, d, scale))


def run(estimator, inputs, y):
    estimator.update(y[0])
    for u, sample in zip(inputs, y[1:], strict=True):
        estimator.predict(u)
        if sample is not None:
            estimator.update(sample)
    return estimator
