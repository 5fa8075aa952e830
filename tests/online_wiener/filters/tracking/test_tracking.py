import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import online_wiener as ow
from online_wiener.filters.tracking.layout import LEVEL
from online_wiener.model.faults import PATIENCE
from tests.online_wiener.filters.small_models import covariance, run, small_model, small_start
from tests.online_wiener.filters.tracking.plain_tracking import PlainTracking, turn


def test_the_moment_formulas_agree_with_monte_carlo_for_a_correlated_move():
    rng = np.random.default_rng(0)
    N, draws = 3, 400_000
    mean, cov = rng.normal(size=2 * N + 3), covariance(rng, 2 * N + 3, 0.4)
    angles = np.hstack([np.zeros((N, 2 * N + 1)), rng.normal(size=(N, 2))])
    z = rng.multivariate_normal(mean, cov, draws)
    s = (z[:, 0 : 2 * N : 2] + 1j * z[:, 1 : 2 * N : 2]) * np.exp(1j * z @ angles.T)
    z[:, 0 : 2 * N : 2], z[:, 1 : 2 * N : 2] = s.real, s.imag
    new_mean, new_cov = turn(mean, cov, N, angles)
    assert_allclose(new_mean, z.mean(axis=0), atol=0.008)
    assert_allclose(new_cov, np.cov(z.T), atol=0.012)
    assert np.abs(new_cov - cov).max() > 0.2


@given(seed=st.integers(0, 10**6), d=st.integers(1, 3), noise=st.sampled_from([1e-4, 0.01, 0.3]))
def test_the_kernels_equal_the_plain_formulas_for_any_dynamics_with_fixes(seed, d, noise):
    rng = np.random.default_rng(seed)
    A = np.eye(d) + 0.1 * (seed % 2) * rng.normal(size=(25, d, d))
    model, start = small_model(rng, d=d, noise=noise, A=A), small_start(rng, d)
    ours, plain = ow.TrackingEstimator(model, start), PlainTracking(model, start)
    for u in rng.normal(size=(25, d)):
        for _ in range(rng.choice([0, 0, 0, 1, 4])):
            fix = ow.Moments(ours.position.mean + 0.1 * rng.normal(size=d), covariance(rng, d))
            ours.fix(fix), plain.fix(fix)
        if rng.random() < 0.7:
            y = rng.normal()
            ours.update(y), plain.update(y)
        ours.predict(u), plain.predict(u)
    mean, cov = plain.posterior()
    assert_allclose(ours._state.theta().mean, mean, atol=1e-8)
    assert_allclose(ours._state.theta().cov, cov, atol=1e-8)
    assert_allclose(ours.position.mean, plain.mean[plain.x], atol=1e-8)
    assert_allclose(ours.position.cov, plain.cov[plain.x, plain.x], atol=1e-8)


@pytest.mark.parametrize("sines", [True, False])
def test_with_no_drift_it_is_bayesian_linear_regression(sines):
    rng = np.random.default_rng(1)
    A = np.array([[0.95, 0.2], [-0.2, 0.95]])
    model = small_model(rng, sines=sines, noise=0.0, A=A, relief=0.0)
    estimator, points, y = None, [], rng.normal(size=(2, 151))
    for samples in y:
        start, inputs = small_start(rng, scale=0.0), rng.normal(size=(150, 2))
        if estimator is None:
            estimator = ow.TrackingEstimator(model, start)
        else:
            estimator.new_trajectory(start)
        run(estimator, inputs, samples)
        points.append(start.mean)
        for u in inputs:
            points.append(A @ points[-1] + 0.5 * u)
    phi, information = model.basis(points), np.linalg.inv(model.prior.cov)
    cov = np.linalg.inv(information + phi.T @ phi / 0.05)
    mean = cov @ (information @ model.prior.mean + phi.T @ y.ravel() / 0.05)
    assert_allclose(estimator.posterior.mean, mean, rtol=0, atol=1e-9)
    assert_allclose(estimator.posterior.cov, cov, rtol=0, atol=1e-9)


@pytest.mark.parametrize("sines", [True, False])
def test_the_first_sample_gives_the_affine_estimate(sines):
    rng = np.random.default_rng(2)
    model, start = small_model(rng, sines=sines), small_start(rng, scale=0.0)
    tracking, streaming = ow.TrackingEstimator(model, start), ow.StreamingEstimator(model, start)
    for estimator in (tracking, streaming):
        estimator.predict([1.0, -2.0])
        estimator.update(0.7)
    assert_allclose(tracking.innovation, streaming.innovation, rtol=1e-10)


def test_cosines_alone_match_a_monte_carlo_update():
    rng = np.random.default_rng(3)
    model, start = small_model(rng, sines=False, relief=0.0), small_start(rng, scale=0.2)
    estimator = ow.TrackingEstimator(model, start)
    estimator.update(0.5)  # makes the map and the position correlated
    before, at = estimator._state.moments(), estimator._state.layout
    z = rng.multivariate_normal(before.mean, before.cov, 400_000, check_valid="ignore")
    y = z[:, LEVEL] + (z[:, at.real] * np.cos(z[:, at.position] @ model.basis.frequencies.T)).sum(
        axis=1
    )
    gain = (z - z.mean(axis=0)).T @ (y - y.mean()) / len(y) / (y.var() + 0.05)
    estimator.update(2.0)
    assert_allclose(estimator.innovation, (2.0 - y.mean(), y.var() + 0.05), rtol=0.02)
    assert_allclose(estimator._state.moments().mean, before.mean + gain * (2 - y.mean()), atol=0.02)


def test_fixes_reveal_the_current_and_the_errors_of_scale_and_heading():
    rng = np.random.default_rng(4)
    model = small_model(rng, noise=1e-5)
    odometry = ow.OdometryErrors(current=0.3, scale=0.1, heading=0.1, time=1e7)
    estimator = ow.TrackingEstimator(model, ow.Moments([0, 0], np.zeros((2, 2))), odometry=odometry)
    truth, x = np.array([0.2, -0.1, 0.05, -0.08]), np.zeros(2)
    for u in 2 * rng.normal(size=(300, 2)):
        move = 0.5 * u * 2.0
        x += move + 2.0 * truth[:2] + truth[2] * move + truth[3] * np.array([-move[1], move[0]])
        estimator.predict(u, duration=2.0)
        estimator.fix(ow.Moments(x + 0.05 * rng.normal(size=2), 0.05**2 * np.eye(2)))
    assert_allclose(estimator.odometry_errors.mean, truth, atol=0.005)


def settled(rng):
    """Return a gated estimator that knows a field well, and a function that samples it."""
    model = small_model(rng, noise=1e-6, variance=0.01, relief=0.0)
    estimator = ow.TrackingEstimator(model, ow.Moments([0, 0], np.zeros((2, 2))), gate=5.0)
    theta, x = model.prior.mean + np.eye(9)[0] * 0.5, np.zeros(2)

    def sample():
        u = rng.normal(size=2)
        x[:] += 0.5 * u
        estimator.predict(u)
        return float(model.basis(x) @ theta + 0.1 * rng.normal())

    assert all(estimator.update(sample()) for _ in range(200))
    return estimator, sample, x


def test_a_spike_is_rejected_and_changes_nothing():
    estimator, sample, _ = settled(np.random.default_rng(5))
    y, before = sample(), estimator.posterior
    assert not estimator.update(y + 30)
    assert_allclose(estimator.posterior.mean, before.mean, atol=1e-5)
    assert estimator.update(y)


def test_a_long_dropout_logged_as_zero_is_never_believed():
    estimator, sample, _ = settled(np.random.default_rng(6))
    while abs(sample()) < 2:
        pass
    assert not any(estimator.update(0.0) for _ in range(100))
    assert estimator.recoveries == 0


def test_the_filter_recovers_from_a_lasting_change_of_the_field():
    estimator, sample, _ = settled(np.random.default_rng(7))
    used = [estimator.update(sample() + 20) for _ in range(400)]
    assert not any(used[:PATIENCE])
    assert np.mean(used[-100:]) > 0.95
    assert estimator.recoveries > 0


def test_a_jump_of_the_fixes_is_rejected_until_it_lasts():
    estimator, _, x = settled(np.random.default_rng(8))
    used = [estimator.fix(ow.Moments(x + 50, 0.01 * np.eye(2))) for _ in range(PATIENCE + 3)]
    assert used == [False] * PATIENCE + [True] * 3
    assert_allclose(estimator.position.mean, x + 50, atol=0.1)


def test_an_exact_fix_of_an_exact_position_is_taken():
    rng = np.random.default_rng(9)
    exact = np.zeros((2, 2))
    estimator = ow.TrackingEstimator(small_model(rng, noise=0.0), ow.Moments([0, 0], exact))
    for position in ([0, 0], [3, 4]):
        assert estimator.fix(ow.Moments(position, exact))
        estimator.update(1.0)
        assert_allclose(estimator.position.mean, position, atol=1e-9)
    assert np.isfinite(estimator.posterior.cov).all()


def test_it_stays_finite_after_drift_of_many_wavelengths():
    rng = np.random.default_rng(10)
    estimator = ow.TrackingEstimator(small_model(rng, noise=1e4), small_start(rng))
    run(estimator, rng.normal(size=(300, 2)), rng.normal(size=301))
    assert np.linalg.eigvalsh(estimator.posterior.cov).min() > -1e-9


def test_odometry_errors_need_a_plane_integrator():
    rng = np.random.default_rng(11)
    with pytest.raises(ow.InputError, match="odometry"):
        ow.TrackingEstimator(
            small_model(rng, d=3), small_start(rng, 3), odometry=ow.OdometryErrors(current=1.0)
        )
