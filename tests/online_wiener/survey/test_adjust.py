"""The track that is fitted together with the map."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import online_wiener as ow
from online_wiener.survey.simulated import terrain
from online_wiener.survey.simulated.square import simulate, square_settings
from tests.online_wiener.survey import ground
from tests.online_wiener.survey.ground import refined, rms, scattered, scored, surveyed

TRACK = terrain.lanes(400, tie=100)
ONE_FIX = 10**9


def errors(result, track):
    """Return the track's true error and its stated one."""
    return rms(result.track[:, 2:4] - track), rms(result.track[:, 4:])


def turned(velocities, angles):
    moves = velocities @ [1, 1j] * np.exp(1j * angles)
    return np.c_[moves.real, moves.imag]


def test_under_drift_it_beats_interpolation_and_its_band_holds():
    log, points = surveyed(TRACK, 1500), scattered(400)
    result = refined(log.events(), drift=terrain.DRIFT)
    (error, held), (true, stated) = scored(result.field_map, points), errors(result, TRACK)
    assert error < 0.8 * ground.linear_error(log, points)
    assert held >= 0.9
    assert true < 0.7 * rms(log.reckoned - TRACK)
    assert 0.5 < true / stated < 2.0


def test_a_current_and_a_scale_error_are_found():
    log = surveyed(TRACK, len(TRACK) - 1)
    log = replace(log, velocities=1.03 * log.velocities + [0.03, -0.02])
    slow = {"current": 0.03, "scale_error": 0.03, "error_time": 1e5}
    true, stated = errors(refined(log.events(), drift=terrain.DRIFT, **slow), TRACK)
    assert true < min(0.5 * rms(log.reckoned - TRACK), 2.0 * stated)


def test_a_scale_that_nothing_measures_does_not_shrink_the_track():
    given = {"drift": 0.15, "current": 0.05, "scale_error": 0.2}
    track = refined(surveyed(TRACK, ONE_FIX).events(), **given).track[:, 2:4]
    assert track.std(axis=0) == pytest.approx(TRACK.std(axis=0), rel=0.15)


@pytest.mark.parametrize("given", [{"drift": 0.02, "heading_drift": 0.01}, {}], ids=str)
def test_a_gyro_that_walks_far_is_corrected_and_its_error_is_stated(given):
    run, rng = simulate(square_settings(1e-4), 3), np.random.default_rng(3)
    steps = np.linspace(0.0, 1.0, len(run.samples))
    walk = np.radians(40.0) * steps + np.cumsum(rng.normal(0.0, 0.003, len(steps)))
    log = replace(run.log, velocities=turned(run.log.velocities, walk))
    result = refined(log.events(), **given)
    true, stated = errors(result, run.track)
    assert result.field_map.settings.heading_drift > 0.0
    assert true < min(0.3 * rms(log.reckoned - run.track), 2.0 * stated)


@pytest.mark.parametrize("velocities", ["none", "from fix to fix"])
def test_noisy_fixes_alone_are_smoothed(velocities):
    track, points = gaussian_filter1d(terrain.lanes(400), 2, axis=0), scattered(400)
    log = surveyed(track)
    fixes = np.random.default_rng(2).normal(log.fixes, 1.5)
    moves = np.diff(fixes, axis=0, append=fixes[-1:])
    log = replace(log, fixes=fixes, velocities=moves * (np.nan if velocities == "none" else 1.0))
    result = refined(log.events())
    (error, held), (true, stated) = scored(result.field_map, points), errors(result, track)
    assert result.field_map.settings.fix_noise == pytest.approx(1.5, rel=0.1)
    assert true < 0.6
    assert stated == pytest.approx(true, rel=0.3)
    assert error < 0.9 * ground.linear_error(log, points)
    assert held >= 0.9


@pytest.mark.parametrize("count", [15, 25, 200])
def test_fixes_before_a_dive_do_not_tell_its_drift(count):
    track = terrain.lanes(240, tie=80)
    log = surveyed(track)
    log.velocities[:count], log.fixes[count:] = np.diff(track[: count + 1], axis=0), np.nan
    drift = ow.fit_settings(log.events(), {"size": 25}, smooth=True).drift
    assert 0.8 * terrain.DRIFT <= drift <= 2.1 * terrain.DRIFT


@pytest.mark.end_to_end
def test_a_leg_that_drifts_is_tied_to_one_with_gps_and_to_a_prior_map():
    first, track = surveyed(terrain.lanes(400)), terrain.lanes(400)[::-1, ::-1]
    second = surveyed(track, ONE_FIX, seed=4)
    prior = refined(first.events()).field_map
    together = [*first.events(), ow.NewLeg(0.0), *second.events()]
    for events, earlier in ((together, None), (second.events(), prior)):
        found = ow.smooth_survey(prior.settings, events, earlier).track[-len(track) :]
        assert rms(found[:, 2:4] - track) < 0.35 * rms(second.reckoned - track)
