import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import online_wiener as ow
from online_wiener.paper import experiment
from tests.online_wiener.systems import (
    FAMILIES,
    assert_mean,
    assert_same,
    changed,
    lifted,
    plain_posterior,
    plain_relief,
    plain_statistics,
    random_covariance,
    random_start,
    random_system,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("ignore::online_wiener.core.errors.DriftWarning")
seeds = st.integers(0, 10_000)


def plain_R(model, start, inputs, M):
    means = lifted(model, start, inputs)[0]
    return M + np.diag(model.variances(len(M))) + plain_relief(model, means)


@pytest.mark.parametrize("case", range(3))
def test_gives_the_authors_matrices(data, case):
    reference = np.load(data / "paper" / "reference.npz")
    variance = reference["process_variance"][case]
    result = ow.batch_estimate(
        experiment.model(variance), experiment.start(variance), experiment.sinusoid()
    )
    ours = vars(result) | vars(result.statistics[0])
    for name in ("gain", "offset", "phi_bar", "M", "expected_error"):
        np.testing.assert_allclose(ours[name], reference[name][case], rtol=0, atol=1e-9)


@given(seeds, st.sampled_from(FAMILIES), st.booleans(), st.booleans())
def test_is_the_plain_formula(seed, noise, integrator, relief):
    system = random_system(seed, noise=noise, integrator=integrator, relief=relief)
    model, start, inputs, y = system.data
    phi_bar, M = plain_statistics(model, start, inputs)
    result = ow.batch_estimate(*system.data)
    np.testing.assert_allclose(result.statistics[0].phi_bar, phi_bar, atol=1e-11)
    np.testing.assert_allclose(result.statistics[0].M, M, atol=1e-10)
    mean, cov = plain_posterior(model.prior, phi_bar, plain_R(model, start, inputs, M), y)
    assert_same(result.posterior, mean, cov)
    np.testing.assert_allclose(result.gain @ y + result.offset, mean, atol=1e-9)
    assert result.expected_error == pytest.approx(np.trace(cov), abs=1e-9)


@given(seeds, st.sampled_from(FAMILIES))
def test_takes_noise_that_is_correlated_in_time(seed, noise):
    model, start, inputs, y = random_system(seed, noise=noise, steps=5).data
    noise_cov = random_covariance(np.random.default_rng(seed), 6 * len(start.mean), 0.05)
    phi_bar, M = plain_statistics(model, start, inputs, noise_cov)
    result = ow.batch_estimate(model, start, inputs, y, noise_cov=noise_cov)
    R = plain_R(model, start, inputs, M)
    assert_same(result.posterior, *plain_posterior(model.prior, phi_bar, R, y))


@given(seeds, st.sampled_from(FAMILIES), st.booleans())
def test_takes_several_trajectories_with_gaps(seed, noise, integrator):
    system = random_system(seed, noise=noise, integrator=integrator, relief=True)
    model, rng = system.model, np.random.default_rng(seed)
    starts = [random_start(rng, len(system.start.mean)) for _ in range(3)]
    inputs = [system.inputs, system.inputs[:0], -system.inputs[:4]]
    ys = [
        np.ma.array(rng.normal(size=len(u) + 1), mask=rng.random(len(u) + 1) < 0.3) for u in inputs
    ]
    columns, blocks = [], []
    for start, u, y in zip(starts, inputs, ys, strict=True):
        phi_bar, M = plain_statistics(model, start, u)
        columns.append(phi_bar[:, ~y.mask])
        blocks.append(plain_R(model, start, u, M)[np.ix_(~y.mask, ~y.mask)])
    samples = np.concatenate([y.compressed() for y in ys])
    expected = plain_posterior(model.prior, np.hstack(columns), block_diag(*blocks), samples)
    assert_same(ow.batch_estimate(model, starts, inputs, ys).posterior, *expected)


@pytest.mark.parametrize("noise", FAMILIES)
@pytest.mark.parametrize("kind", ["integrator", "general", "correlated"])
def test_monte_carlo_confirms_statistics_and_error(noise, kind):
    system = random_system(5, steps=3, noise=noise, integrator=kind == "integrator", relief=True)
    n = len(system.start.mean)
    start = ow.Moments(system.start.mean, 0.8 * np.eye(n))  # wide, so that the family shows
    noise_cov = None
    if kind == "correlated":
        noise_cov = random_covariance(np.random.default_rng(1), 4 * n, 0.5)
    result = ow.batch_estimate(system.model, start, system.inputs, noise_cov=noise_cov)
    theta, phi, y = simulate(system.model, start, system.inputs, 60_000, noise_cov=noise_cov)
    statistics = result.statistics[0]
    assert_mean(phi, statistics.phi_bar.T)
    scatter = np.einsum("rtk,rk->rt", phi - statistics.phi_bar.T, theta)
    assert_mean(scatter[:, :, None] * scatter[:, None], statistics.M)
    error = y @ result.gain.T + result.offset - theta
    assert_mean(error, 0.0)
    assert_mean(np.square(error).sum(axis=1), result.expected_error)


def test_posterior_serves_as_the_next_prior():
    model, start, inputs = experiment.model(0.0), experiment.start(0.0), experiment.sinusoid(20)
    y = np.random.default_rng(0).normal(size=21)
    first = ow.batch_estimate(model, start, inputs, y).posterior
    second = ow.batch_estimate(changed(model, prior=first), start, -inputs, y).posterior
    both = ow.batch_estimate(model, [start, start], [inputs, -inputs], [y, y]).posterior
    assert_same(second, both.mean, both.cov, 1e-8)


def test_with_no_samples_the_prior_stands():
    model, start, inputs, y = random_system(0).data
    result = ow.batch_estimate(model, start, inputs, [None] * len(y))
    assert_same(result.posterior, model.prior.mean, model.prior.cov)
    assert result.gain.shape == (model.basis.size, 0)


def test_stays_positive_with_nearly_exact_samples():
    model = changed(experiment.model(0.0), measurement_variance=1e-14)
    result = ow.batch_estimate(model, experiment.start(0.0), experiment.sinusoid())
    assert np.linalg.eigvalsh(result.posterior.cov).min() > 0.0
    assert result.expected_error < 1e-12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "robot"}, "model must be a WienerModel"),
        ({"start": [3.2, 2.8]}, "inputs must have one entry for each of the 2 starts"),
        ({"start": ow.Moments([0.0], [[1.0]])}, "start must have 2 entries"),
        ({"inputs": np.zeros((4, 3))}, "inputs must have shape"),
        ({"inputs": np.full((4, 2), np.inf)}, "inputs holds NaN"),
        ({"y": np.zeros(4)}, r"y must have shape \(5,\)"),
        ({"y": [0, 0, np.nan, 0, 0]}, "y holds NaN"),
        ({"noise_cov": np.eye(9)}, r"noise_cov must have shape \(10, 10\)"),
        ({"noise_cov": np.tri(10)}, "noise_cov is not symmetric"),
        ({"noise_cov": -np.eye(10)}, "noise_cov is not positive semidefinite"),
        ({"draws": 0}, "draws must be a whole number"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"inputs": np.zeros((10**6, 2)), "y": None}, "GiB.*StreamingEstimator"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {
        "model": experiment.model(0.01),
        "start": experiment.start(0.01),
        "inputs": experiment.sinusoid(4),
        "y": np.zeros(5),
    }
    with pytest.raises(ow.InputError, match=message):
        ow.batch_estimate(**(arguments | change))


@pytest.mark.parametrize("noise", ["gaussian", "laplace"])
def test_overflow_is_explained(noise):
    dynamics = ow.LinearDynamics(1e3 * np.eye(2), np.eye(2), np.eye(2), noise)
    model = changed(experiment.model(0.01), dynamics=dynamics)
    with pytest.raises(ow.InputError, match="unstable"):
        ow.batch_estimate(model, experiment.start(0.01), experiment.sinusoid(200))
