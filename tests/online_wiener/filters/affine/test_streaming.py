import numpy as np
import pytest
from numpy.testing import assert_allclose

import online_wiener as ow
from tests.online_wiener.filters.small_models import run, small_model, small_start

pytestmark = pytest.mark.filterwarnings("ignore::online_wiener.core.errors.DriftWarning")


def assert_same(ours, theirs):
    assert_allclose(ours.mean, theirs.mean, rtol=0, atol=1e-9)
    assert_allclose(ours.cov, theirs.cov, rtol=0, atol=1e-9)


@pytest.mark.parametrize("family", ["gaussian", "uniform", "laplace"])
@pytest.mark.parametrize("prior", ["cosines", "full", "white"])
def test_it_equals_the_batch_formula_over_trajectories_with_gaps(family, prior):
    rng = np.random.default_rng(0)
    base = small_model(rng, sines=prior != "cosines")
    white = ow.Moments(np.eye(9)[0], np.diag([3.0, *np.tile(rng.uniform(0.1, 1, 4), 2)]))
    dynamics = ow.LinearDynamics(base.dynamics.A, base.dynamics.B, base.dynamics.Q, family)
    moments = white if prior == "white" else base.prior
    model = ow.WienerModel(dynamics, base.basis, moments, 0.05, base.relief)
    starts, inputs = [small_start(rng), small_start(rng)], rng.normal(size=(2, 30, 2))
    y = [[None if t % 7 > 4 else rng.normal() for t in range(31)] for _ in starts]
    estimator = run(ow.StreamingEstimator(model, starts[0]), inputs[0], y[0])
    estimator.new_trajectory(starts[1])
    run(estimator, inputs[1], y[1])
    assert_same(estimator.posterior, ow.batch_estimate(model, starts, inputs, y).posterior)


def test_it_equals_schur_with_fixes_and_uneven_steps():
    rng = np.random.default_rng(1)
    model, start = small_model(rng), small_start(rng)
    both = ow.StreamingEstimator(model, start), ow.SchurEstimator(model, start)
    for t in range(60):
        u, duration, y, fix = rng.normal(size=2), rng.uniform(0, 3), rng.normal(), small_start(rng)
        for estimator in both:
            estimator.predict(u, duration=duration)
            if t % 11 == 5:
                estimator.fix(fix)
            estimator.update(y)
        assert_same(both[0].posterior, both[1].posterior)
        assert_same(both[0].position, both[1].position)


def test_states_that_the_field_ignores_may_have_any_dynamics():
    rng = np.random.default_rng(2)
    A = np.array([[1, 0, 0], [0, 1, 0], [0.3, -0.2, 0.7]])
    base, start = small_model(rng, d=3, A=A), small_start(rng, 3)
    basis = ow.FourierBasis(base.basis.frequencies * [1, 1, 0], sines=True)
    model = ow.WienerModel(base.dynamics, basis, base.prior, 0.05, base.relief)
    inputs, y = rng.normal(size=(20, 3)), rng.normal(size=21)
    ours, schur = (
        run(E(model, start), inputs, y) for E in (ow.StreamingEstimator, ow.SchurEstimator)
    )
    assert_same(ours.posterior, schur.posterior)
    assert_same(ours.position, schur.position)


def test_other_dynamics_are_refused_naming_the_estimators_that_take_them():
    rng = np.random.default_rng(3)
    with pytest.raises(ow.InputError, match="SchurEstimator and TrackingEstimator"):
        ow.StreamingEstimator(small_model(rng, A=0.999 * np.eye(2)), small_start(rng))


@pytest.mark.parametrize(
    ("noise", "variance", "count"),
    [(1e-3, 0.01, 1_000_000), (0.0, 1e-10, 1_000_000), (1e-3, 1e-10, 20_000), (50, 1e-10, 20_000)],
)
def test_it_stays_finite_symmetric_and_positive_semidefinite(noise, variance, count):
    rng = np.random.default_rng(4)
    model = small_model(rng, sines=noise > 0, noise=noise, variance=variance, relief=0.0)
    estimator = ow.StreamingEstimator(model, small_start(rng, scale=noise))
    inputs, y, last = rng.normal(size=(1000, 2)), rng.normal(size=1001).tolist(), np.inf
    for _ in range(count // 1000):
        posterior = run(estimator, inputs, y).posterior
        assert np.isfinite(posterior.mean).all()
        assert np.array_equal(posterior.cov, posterior.cov.T)
        assert np.linalg.eigvalsh(posterior.cov).min() >= 0
        assert estimator.expected_error <= last
        last = estimator.expected_error


def test_it_warns_once_when_drift_has_ended_its_learning():
    rng = np.random.default_rng(5)
    estimator = ow.StreamingEstimator(small_model(rng, noise=5.0), small_start(rng))
    with pytest.warns(ow.DriftWarning, match="position fix") as caught:
        run(estimator, rng.normal(size=(300, 2)), rng.normal(size=301))
    assert len(caught) == 1
