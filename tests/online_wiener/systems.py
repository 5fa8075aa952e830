"""Random systems, their simulation, and Theorem 3.2 written plainly, for tests to compare with."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

import online_wiener as ow
from online_wiener.model.noise import draw_unit, symmetric_root

FAMILIES = ("gaussian", "uniform", "laplace")


@dataclass(frozen=True)
class System:
    model: ow.WienerModel
    start: ow.Moments
    inputs: np.ndarray
    y: np.ndarray

    @property
    def data(self):
        """The first four arguments of `batch_estimate`."""
        return self.model, self.start, self.inputs, self.y


def random_covariance(rng, size, scale=1.0, singular=False):
    root = rng.normal(size=(size, rng.integers(0, size) if singular else size + 1))
    return scale * root @ root.T / (size + 1)


def random_start(rng, size):
    return ow.Moments(rng.normal(size=size), random_covariance(rng, size, 0.05, rng.random() < 0.3))


def random_system(seed, *, steps=8, integrator=False, noise="gaussian", relief=False):
    """A time-varying system of random sizes, in which some covariances are singular."""
    rng = np.random.default_rng(seed)
    n_x, n_u, N = rng.integers(1, 4, size=3)
    A = np.eye(n_x) if integrator else np.eye(n_x) + 0.25 * rng.normal(size=(steps, n_x, n_x))
    Q = [random_covariance(rng, n_x, 0.03, rng.random() < 0.3) for _ in range(steps)]
    basis = ow.FourierBasis(rng.normal(size=(N, n_x)), sines=rng.random() < 0.5)
    K = basis.size
    prior = ow.Moments(rng.normal(size=K), random_covariance(rng, K, singular=rng.random() < 0.2))
    model = ow.WienerModel(
        ow.LinearDynamics(A, rng.normal(size=(steps, n_x, n_u)), Q, noise),
        basis,
        prior,
        rng.uniform(0.01, 0.2, steps + 1),
        ow.Relief(0.4 if relief else 0.0, 2.0),
    )
    inputs, y = rng.normal(size=(steps, n_u)), rng.normal(0.0, 2.0, steps + 1)
    return System(model, random_start(rng, n_x), inputs, y)


def changed(model, **changes):
    """Return a model like `model` but for `changes`."""
    return ow.WienerModel(**(vars(model) | changes))


def feed(estimator, inputs, y):
    """Give one trajectory to a recursive estimator, and return it. None is no sample."""
    for t, sample in enumerate(y):
        if t:
            estimator.predict(inputs[t - 1])
        if sample is not None:
            estimator.update(sample)
    return estimator


def lifted(model, start, inputs, noise_cov=None):
    """Return E x_t as (T + 1, n_x), and Ā Σ_w̄^½ as (T + 1, n_x, (T + 1) n_x)."""
    T, n = len(inputs), len(start.mean)
    A, B, Q = model.dynamics.stacked(T)
    A_bar = np.eye((T + 1) * n).reshape(T + 1, n, -1)
    means = [start.mean]
    for t in range(T):
        A_bar[t + 1] += A[t] @ A_bar[t]
        means.append(A[t] @ means[-1] + B[t] @ inputs[t])
    if noise_cov is None:
        return np.array(means), A_bar @ block_diag(*map(symmetric_root, [start.cov, *Q]))
    return np.array(means), A_bar @ symmetric_root(noise_cov)


def plain_relief(model, means):
    travelled = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(means, axis=0), axis=1)))
    apart = np.abs(travelled[:, None] - travelled)
    return model.relief.std**2 * np.exp(-apart / model.relief.length)


def plain_statistics(model, start, inputs, noise_cov=None):
    """Return Φ̄ and M by Lemma 4.1, with φ_n = a_n cos(f_n·x + p_n)."""
    F, N = model.basis.frequencies, len(model.basis.frequencies)
    K = model.basis.size
    f = np.vstack([0 * F[:1], F, F])[:K]
    a, p = np.repeat([1.0, 2.0], [1, K - 1]), np.repeat([0.0, -np.pi / 2], [N + 1, N])[:K]
    of_one = {
        "gaussian": lambda s: np.exp(-(s**2) / 2),
        "uniform": lambda s: np.sinc(s * np.sqrt(3) / np.pi),
        "laplace": lambda s: 1 / (1 + s**2 / 2),
    }[model.dynamics.noise]
    means, L = lifted(model, start, inputs, noise_cov)
    alpha, loading = means @ f.T + p, f @ L
    mu = a * np.cos(alpha) * of_one(loading).prod(axis=-1)
    products = sum(
        np.cos(alpha[:, :, None, None] + sign * alpha)
        * of_one(loading[:, :, None, None] + sign * loading).prod(axis=-1)
        for sign in (1, -1)
    )
    Sigma = 0.5 * a[:, None, None] * a * products - mu[:, :, None, None] * mu
    G = model.prior.cov + np.outer(model.prior.mean, model.prior.mean)
    return mu.T, np.einsum("tmkn,mn->tk", Sigma, G)


def plain_posterior(prior, phi_bar, R, y):
    """Return the mean and covariance of Theorem 3.2."""
    gain = np.linalg.solve(phi_bar.T @ prior.cov @ phi_bar + R, phi_bar.T @ prior.cov).T
    return prior.mean + gain @ (y - prior.mean @ phi_bar), prior.cov - gain @ phi_bar.T @ prior.cov


def simulate(model, start, inputs, runs, seed=0, noise_cov=None):
    """Return θ (runs, K), φ(x_t) (runs, T + 1, K) and y (runs, T + 1). θ is not Gaussian."""
    rng, prior = np.random.default_rng(seed), model.prior
    means, L = lifted(model, start, inputs, noise_cov)
    unit = draw_unit(model.dynamics.noise, rng, (L.shape[-1], runs))
    phi = model.basis(means + (L @ unit).transpose(2, 0, 1))
    unit = draw_unit("uniform", rng, (runs, len(prior.mean)))
    theta = prior.mean + unit @ symmetric_root(prior.cov)
    root = symmetric_root(np.diag(model.variances(len(means))) + plain_relief(model, means))
    y = np.einsum("rtk,rk->rt", phi, theta) + rng.normal(size=(runs, len(means))) @ root
    return theta, phi, y


def assert_mean(draws, expected):
    """Assert that the mean over the first axis is within 4.5 standard errors of `expected`."""
    error = draws.std(axis=0) / np.sqrt(len(draws))
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - expected), 4.5 * error + 1e-9)


def assert_same(moments, mean, cov, tolerance=1e-9):
    np.testing.assert_allclose(moments.mean, mean, rtol=0, atol=tolerance)
    np.testing.assert_allclose(moments.cov, cov, rtol=0, atol=tolerance)
