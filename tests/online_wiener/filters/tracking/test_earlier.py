import numpy as np
from numpy.testing import assert_allclose

import online_wiener as ow
from online_wiener.filters.tracking.earlier import EarlierMap
from online_wiener.survey.simulated.square import simulate, square_settings
from tests.online_wiener.systems import feed


def test_blur_is_undone_while_what_is_surer_or_new_is_kept():
    earlier = EarlierMap(ow.Moments([0, 0, 0, 7], np.diag([1.0, 1.0, 1.0, 0.0])))
    held = earlier.combined(ow.Moments([0.5, 1.0, 10.0, 7], np.diag([0.5, 4.0, 2.0, 0.0])))
    assert_allclose(held.mean, [0.5, 0.0, 10.0, 7.0], atol=1e-12)
    assert_allclose(held.cov, np.diag([0.5, 1.0, 2.0, 0.0]), atol=1e-12)


def test_a_leg_that_drifts_blindly_does_not_spoil_a_good_map():
    mission = simulate(square_settings(1e-6), 0)
    tracker = ow.TrackingEstimator(ow.survey_model(mission.settings), mission.start)
    good = feed(tracker, mission.inputs, mission.samples).posterior
    tracker.new_trajectory(mission.start)
    tracker.update(mission.samples[0])
    tracker.predict([0.0, 0.0], Q=100.0 * np.eye(2))
    tracker.update(10.0)
    assert tracker._state.theta().cov.trace() > 100 * good.cov.trace()
    assert tracker.expected_error <= good.cov.trace()
    assert_allclose(tracker.posterior.mean, good.mean, atol=0.02)
