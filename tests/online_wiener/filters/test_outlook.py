"""What estimators offer to a planner."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from online_wiener.filters.base import Estimator
from tests.online_wiener.filters.small_models import run, small_model, small_start


@pytest.mark.parametrize("kind", [ow.SchurEstimator, ow.StreamingEstimator, ow.TrackingEstimator])
@pytest.mark.parametrize("sines", [False, True])
def test_an_outlook_extends_the_posterior_to_a_covariance_that_later_samples_leave(kind, sines):
    rng = np.random.default_rng(0)
    estimator = kind(small_model(rng, sines=sines), small_start(rng))
    for _ in range(3):
        outlook = estimator.outlook(2, duration=0.5)
        assert_allclose(outlook.theta, estimator.posterior.cov, atol=1e-10)
        joint = np.block([[outlook.theta, outlook.cross], [outlook.cross.T, outlook.cov]])
        assert np.linalg.eigvalsh(joint)[0] > -1e-10
        before = copy.deepcopy(outlook)
        run(estimator, rng.normal(size=(4, 2)), rng.normal(size=5))
        estimator.predict(rng.normal(size=2))
        for name in ("theta", "cross", "cov", "second"):
            assert_array_equal(getattr(outlook, name), getattr(before, name))


def test_an_estimator_of_ones_own_needs_no_outlook_until_it_is_planned_for():
    class Idle(Estimator):
        posterior = position = _predict = _update = _fix = _new_trajectory = None

    rng = np.random.default_rng(0)
    idle = Idle(small_model(rng, sines=True), small_start(rng))
    with pytest.raises(ow.InputError, match="Idle offers no outlook"):
        ow.HorizonPlanner(ow.Limits(speed=1.0)).plan(idle)
