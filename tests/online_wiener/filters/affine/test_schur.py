import numpy as np
import pytest

import online_wiener as ow
from online_wiener.paper import experiment
from tests.online_wiener.systems import (
    assert_same,
    changed,
    feed,
    lifted,
    plain_statistics,
    random_start,
    random_system,
)

pytestmark = pytest.mark.filterwarnings("ignore::online_wiener.core.errors.DriftWarning")


def assert_same_snapshot(first, second):
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


@pytest.mark.parametrize("seed", range(4))
def test_exposes_the_terms_of_the_recursion(seed):
    model, start, inputs, y = random_system(seed).data
    estimator = ow.SchurEstimator(model, start)
    assert estimator.R_inverse.shape == (0, 0)
    before = feed(estimator, inputs, y[:-1]).posterior
    estimator.predict(inputs[-1])
    estimator.update(y[-1])

    phi_bar, M = plain_statistics(model, start, inputs)
    R = M + np.diag(model.variances(len(y)))
    weights = np.linalg.solve(R[:-1, :-1], R[:-1, -1])
    s, gamma = phi_bar[:, -1] - phi_bar[:, :-1] @ weights, R[-1, -1] - R[-1, :-1] @ weights
    np.testing.assert_allclose(estimator.R_inverse, np.linalg.inv(R), atol=1e-8)
    np.testing.assert_allclose(estimator.s, s, atol=1e-9)
    assert estimator.gamma == pytest.approx(gamma)
    assert estimator.innovation == pytest.approx(
        (y[-1] - y[:-1] @ weights - s @ before.mean, s @ before.cov @ s + gamma)
    )
    means, L = lifted(model, start, inputs)
    assert_same(estimator.position, means[-1], L[-1] @ L[-1].T)


def test_a_long_turning_trajectory_equals_the_lifted_formula():
    angle, steps = 0.1, 140  # more than one page of history
    A = 0.99 * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    dynamics = ow.LinearDynamics(A, 0.1 * np.eye(2), 0.002 * np.eye(2))
    model, start = changed(experiment.model(0.0), dynamics=dynamics), experiment.start(0.002)
    inputs, y = experiment.sinusoid(steps), np.random.default_rng(0).normal(5, 5, steps + 1)
    batch = ow.batch_estimate(model, start, inputs, y, noise_cov=0.002 * np.eye(2 * steps + 2))
    estimator = feed(ow.SchurEstimator(model, start), inputs, y)
    assert_same(estimator.posterior, batch.posterior.mean, batch.posterior.cov)


def test_a_step_takes_a_duration_and_a_sample_its_own_variance():
    rng = np.random.default_rng(0)
    durations, variances = rng.uniform(0, 3, 6), rng.uniform(0.01, 1, 7)
    model, start, inputs = experiment.model(0.01), experiment.start(0.01), experiment.sinusoid(6)
    scale, y = durations[:, None, None] * np.eye(2), rng.normal(size=7)
    dynamics = ow.LinearDynamics(np.eye(2), 0.1 * scale, 0.003 * scale)
    stacked = changed(model, dynamics=dynamics, measurement_variance=variances)
    estimator = ow.SchurEstimator(model, start)
    for t in range(7):
        if t:
            estimator.predict(inputs[t - 1], duration=durations[t - 1], Q=0.003 * np.eye(2))
        estimator.update(y[t], variance=variances[t])
    batch = ow.batch_estimate(stacked, start, inputs, y).posterior
    assert_same(estimator.posterior, batch.mean, batch.cov)


@pytest.mark.parametrize("integrator", [False, True])
@pytest.mark.parametrize("pause", range(12))
def test_resumes_from_a_snapshot_bit_for_bit(integrator, pause):
    model, start, inputs, y = random_system(3, integrator=integrator, relief=True).data
    other = random_start(np.random.default_rng(0), len(start.mean))
    calls = [("update", y[0]), ("predict", inputs[0]), ("update", y[1]), ("update", y[2])]
    calls += [("predict", inputs[1]), ("fix", other), ("update", y[3]), ("new_trajectory", other)]
    calls += [("predict", inputs[2]), ("update", y[4]), ("predict", inputs[3]), ("update", y[5])]
    whole, resumed = ow.SchurEstimator(model, start), ow.SchurEstimator(model, start)
    for index, (method, argument) in enumerate(calls):
        if index == pause:
            snapshot = whole.snapshot()
        getattr(whole, method)(argument)
    resumed.restore(snapshot)
    for method, argument in calls[pause:]:
        getattr(resumed, method)(argument)
    assert_same_snapshot(whole.snapshot(), resumed.snapshot())


def test_refuses_samples_past_its_limit_until_a_fix():
    start = experiment.start(0.01)
    estimator = ow.SchurEstimator(experiment.model(0.01), start, max_samples=5)
    before = feed(estimator, experiment.sinusoid(4), np.ones(5)).snapshot()
    with pytest.raises(ow.InputError, match=r"5 samples.*fix.*streaming"):
        estimator.update(1.0)
    assert_same_snapshot(estimator.snapshot(), before)
    estimator.fix(start)
    assert estimator.update(1.0)
    assert estimator.R_inverse.shape == (1, 1)


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("update", np.nan, "y must be finite"),
        ("update", [1.0, 2.0], "y must have shape"),
        ("predict", [1.0], "u must have shape"),
        ("predict", [np.inf, 0.0], "u holds NaN"),
        ("fix", [1.0, 2.0], "position must be Moments"),
        ("new_trajectory", ow.Moments([0.0], [[1.0]]), "start must have 2 entries"),
    ],
)
def test_bad_input_changes_nothing(method, argument, message):
    estimator = ow.SchurEstimator(experiment.model(0.01), experiment.start(0.01))
    before = feed(estimator, experiment.sinusoid(3), np.ones(4)).snapshot()
    with pytest.raises(ow.InputError, match=message):
        getattr(estimator, method)(argument)
    assert_same_snapshot(estimator.snapshot(), before)


def test_refuses_what_it_cannot_represent():
    model, start, _, _ = random_system(0, noise="laplace").data
    with pytest.raises(ow.InputError, match=r"laplace noise only.*batch_estimate"):
        ow.SchurEstimator(model, start)
    own = ow.FunctionBasis(model.basis, model.basis.size)
    with pytest.raises(ow.InputError, match="needs a FourierBasis"):
        ow.SchurEstimator(changed(model, basis=own), start)


@pytest.mark.parametrize("variance", [0.0, 1e-9, 0.01])
def test_stays_sound_with_nearly_exact_samples(variance):
    model = changed(experiment.model(variance), measurement_variance=1e-10)
    setting = model, experiment.start(variance), experiment.sinusoid(300)
    y = model.basis(lifted(*setting)[0]) @ np.linspace(2, 8, 11)
    posterior = feed(ow.SchurEstimator(*setting[:2]), setting[2], y).posterior
    batch = ow.batch_estimate(*setting, y)
    np.testing.assert_array_equal(posterior.cov, posterior.cov.T)
    assert np.linalg.eigvalsh(posterior.cov).min() > 0.0
    assert np.trace(posterior.cov) == pytest.approx(batch.expected_error, rel=1e-2)
    np.testing.assert_allclose(posterior.mean, batch.posterior.mean, atol=1e-3)


def test_an_overflow_changes_nothing():
    dynamics = ow.LinearDynamics(1e60 * np.eye(2), np.eye(2), np.eye(2))
    model = changed(experiment.model(0.01), dynamics=dynamics)
    estimator = feed(ow.SchurEstimator(model, experiment.start(0.01)), [[0, 0]], [1.0, 1.0])
    before = estimator.snapshot()
    with pytest.raises(ow.InputError, match="unstable"):
        estimator.predict([0.0, 0.0])
    assert_same_snapshot(estimator.snapshot(), before)
