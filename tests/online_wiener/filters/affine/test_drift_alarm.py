import warnings

import numpy as np
import pytest

import online_wiener as ow
from online_wiener.paper import experiment
from tests.online_wiener.systems import changed, feed

ESTIMATORS = ("SchurEstimator", "StreamingEstimator")
MODEL, START = experiment.model(0.1), experiment.start(0.1)
FADED_AT = 116
"""The first t at which exp(−(t + 1) 0.1 (2π/10)² / 2) < 0.1."""


def wander(estimator, steps):
    return feed(estimator, experiment.sinusoid(steps), np.ones(steps + 1))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_warns_once_in_a_trajectory_at_the_callers_line(name):
    estimator = getattr(ow, name)(MODEL, START)
    for _ in range(2):
        with warnings.catch_warnings(action="error"):
            wander(estimator, FADED_AT - 5)
        with pytest.warns(ow.DriftWarning, match="fix.*new trajectory.*tracking") as caught:
            wander(estimator, 150)
        assert [warning.filename for warning in caught] == [feed.__code__.co_filename]
        estimator.new_trajectory(START)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_fixes_keep_it_quiet(name):
    estimator = getattr(ow, name)(MODEL, START)
    for _ in range(4):
        wander(estimator, 80).fix(START)
    assert estimator.step == 320


def test_batch_warns_too():
    with warnings.catch_warnings(action="error"):
        ow.batch_estimate(MODEL, START, experiment.sinusoid(FADED_AT - 5))
    with pytest.warns(ow.DriftWarning) as caught:
        ow.batch_estimate(MODEL, START, experiment.sinusoid(FADED_AT + 5))
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("ignore::online_wiener.core.errors.DriftWarning")
@pytest.mark.parametrize(("growth", "stalls"), [(0.5, False), (1.0, True), (1.02, True)])
def test_proposition_4_2_the_error_stalls_unless_the_dynamics_are_stable(growth, stalls):
    dynamics = ow.LinearDynamics(growth * np.eye(2), np.eye(2), 0.1 * np.eye(2))
    estimator = ow.SchurEstimator(changed(MODEL, dynamics=dynamics), START)
    inputs = np.random.default_rng(0).uniform(-10, 10, (2, 300, 2))  # persistently exciting
    halfway, end = (floor(feed(estimator, u, np.ones(301)).posterior.cov) for u in inputs)
    if stalls:
        assert estimator.expected_error > end > 5.0
        assert end == pytest.approx(halfway, rel=1e-4)
    else:
        assert end < 0.6 * halfway


def floor(cov):
    """Return J once θ_0 is known: the constant never fades, so it is learnt in the end."""
    return np.trace(cov - np.outer(cov[0], cov[0]) / cov[0, 0])
