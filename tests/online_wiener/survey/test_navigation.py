import numpy as np
import pytest
from numpy.testing import assert_allclose

import online_wiener as ow
from online_wiener.survey.navigation import navigate
from online_wiener.survey.simulated.square import simulate, square_settings
from tests.online_wiener.survey.missions import columns_of

# A field with no slope, so that the filter knows only what navigation tells.
FLAT = ow.Settings(region=(-500, 500, -500, 500), size=3, amplitude=1e-9, drift=0.2, speed=1.5)


def track_of(events, settings=FLAT):
    return navigate(columns_of(events), settings.motion, settings.gate)


@pytest.mark.parametrize("slow", [{}, {"current": 0.1, "scale_error": 0.05, "heading_drift": 1e-3}])
def test_the_filter_and_the_smoother_end_each_leg_alike(slow):
    settings, lost = FLAT.replace(**slow), ow.VelocityLost(13, overdue=3.0)
    legs = [
        [ow.Fix(0, 0, 0), ow.Velocity(0, 1, 0), ow.Fix(9, 9.5, 0.2), lost],
        [ow.Fix(0, 5, 5, 0.5), ow.Velocity(0, 0, 2), ow.Velocity(20, 1, 1), ow.Sample(30, 0.0)],
        [ow.Fix(0, 0, 0), ow.Velocity(0, 1, 0), lost, ow.Velocity(20, 0, 1), ow.Sample(25, 0.0)],
    ]
    mapper, events = ow.Mapper(settings), []
    for leg in legs:
        events += (leg := [ow.NewLeg(0), *leg])
        assert not any(map(mapper.handle, leg))
        track = track_of(events, settings).track
        assert_allclose(track.position[-1], mapper.position.mean, atol=1e-3)
        assert_allclose(track.cov[-1], mapper.position.cov, rtol=2e-3, atol=2e-3)


def test_a_lost_velocity_stays_in_its_own_leg():
    first = [ow.Fix(0, 0, 0), ow.Velocity(0, 1, 0), ow.VelocityLost(50, overdue=50.0)]
    second = [ow.NewLeg(0), ow.Fix(0, 0, 0), ow.Velocity(0, 1, 0), ow.Sample(10, 0.0)]
    assert_allclose(track_of(first + second).track.cov[-1], (1.0 + 10 * 0.2**2) * np.eye(2))


def test_the_simulator_draws_the_errors_that_the_smoother_expects():
    slow = {"current": 0.02, "scale_error": 0.03, "heading_drift": 0.004, "error_time": 50.0}
    settings = square_settings(0.01).replace(size=3, **slow)
    runs = [simulate(settings, seed, [(0, 0), (40, 0)]) for seed in range(400)]
    misses = np.array([run.track[-1] - run.dead_reckoning[-1] for run in runs])
    expected = track_of(runs[0].events(), settings).track.cov[-1]
    assert_allclose(np.square(misses).mean(axis=0), expected.diagonal(), rtol=0.2)


def test_garbage_is_skipped_by_the_fit_and_by_the_smoother():
    clean = list(simulate(square_settings(0.01), 0, [(0, 0), (90, 0), (90, 60)]).events())
    garbage = [ow.Sample(48.0, np.nan), ow.Velocity(48.0, np.inf, 0.0), ow.Fix(48.0, 0.0, 1e300)]
    dirty = [*clean[:100], *garbage, *clean[100:]]
    settings = ow.fit_settings(dirty, {"size": 25})
    assert settings == ow.fit_settings(clean, {"size": 25})
    assert ow.smooth_survey(settings, dirty).summary["skipped"] == {"not a finite number": 3}


def test_a_wild_fix_is_set_aside_but_a_jump_to_the_next_lane_is_not():
    t = np.arange(300)
    places = np.c_[1.5 * np.where(t // 50 % 2, 49 - t % 50, t % 50), 5.0 * (t // 50)]
    logged = places + 40.0 * (t == 120)[:, None]
    found = track_of([ow.Fix(i, *xy) for i, xy in enumerate(logged)], FLAT.replace(fix_noise=0.01))
    assert np.flatnonzero(found.wild).tolist() == [120]
    assert_allclose(found.track.position, places, atol=0.2)


def test_a_smooth_track_does_not_pass_for_a_current():
    angles, rng = np.arange(1000) / 40, np.random.default_rng(0)
    ring = 80 * np.c_[np.cos(angles), np.sin(angles)]
    velocities = rng.normal(np.diff(ring, axis=0), 0.3)
    events = []
    for t, (place, velocity) in enumerate(zip(ring, velocities, strict=False)):
        events += [ow.Fix(t, *place), ow.Velocity(t, *velocity), ow.Sample(t, place[0])]
    settings = ow.fit_settings(events, {"size": 25})
    assert (settings.drift, settings.current) == (pytest.approx(0.3, rel=0.1), 0.0)
