"""The filter and the refined map on vehicles that share nothing with their model."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial import KDTree

import online_wiener as ow
from benchmarks.trials import trial
from nodes.simulator.presets import GYRO
from online_wiener.data.building import MissionBuilder
from online_wiener.sensors.screening import screen
from online_wiener.survey.patching import patched
from online_wiener.survey.refine import gather, refine
from tests.online_wiener.survey.missions import columns_of

STRIP = (0.0, 400.0, 0.0, 100.0)
POINTS = np.indices((80, 20)).reshape(2, -1).T * 5.0 + 2.5


@cache
def boat():
    """Four lanes, and the settings that fit them."""
    survey = trial("boat", 0, seconds=920, has_faults=False)
    return survey, ow.fit_settings(survey.events, {"region": STRIP, "size": 151})


def filtered(settings, events):
    mapper = ow.Mapper(settings)
    for event in events:
        mapper.handle(event)
    return mapper


def true_places(survey, times):
    return np.transpose([np.interp(times, survey.track[:, 0], c) for c in survey.track.T[1:]])


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_the_boat_lags_turns_slowly_and_its_sounder_fails_now_and_then():
    survey = trial("boat", 0)
    through_water = np.diff(survey.track[:, 1:] @ [1, 1j]) - (0.3 + 0.15j)
    assert 1.0 - np.abs(through_water[2]) / 2.0 == pytest.approx(np.exp(-2.5 / 3), abs=0.03)
    assert 13 < np.degrees(np.abs(np.angle(through_water[1:] / through_water[:-1])).max()) < 15.5
    times, values = survey.samples().T
    errors = np.abs(values - survey.field(true_places(survey, times)))
    assert 0 < (errors > 1.0).mean() < 0.01
    assert np.median(errors) == pytest.approx(0.067, abs=0.01)


def test_fixes_alone_give_a_velocity_and_an_honest_position():
    survey, settings = boat()
    mapper, rows = ow.Mapper(settings), []
    for event in survey.events:
        mapper.handle(event)
        if type(event) is ow.Sample and event.time > 10:
            rows.append(
                (event.time, *mapper.position.mean, *mapper.velocity, mapper.position.cov[0, 0])
            )
    rows = np.array(rows)
    true, before, after = (true_places(survey, rows[:, 0] + lag) for lag in (0, -0.5, 0.5))
    assert rms(rows[:, 1:3] - true) < 1.1  # a fix is 1.5 m off
    assert rms(rows[:, 1:3] - true) == pytest.approx(np.sqrt(rows[:, 5].mean()), rel=0.25)
    assert rms(rows[:, 3:5] - (after - before)) < 0.5  # two fixes give 2.1 m/s


@pytest.mark.parametrize(("kind", "count"), [("echo", 15), ("shallow", 100), ("stuck", 300)])
def test_a_false_run_leaves_the_filter_s_map_elsewhere_as_it_was(kind, count):
    survey, settings = boat()
    clean, spoiled = (
        filtered(settings, each.events).field_map().query(POINTS)[0]
        for each in (survey, survey.spoiled(kind, 3900, count))
    )
    run = true_places(survey, survey.samples()[3900 : 3900 + count, 0])
    assert rms((spoiled - clean)[KDTree(run).query(POINTS)[0] > 75]) < 0.3  # of 10 to 25 m


@pytest.mark.parametrize("kind", ["echo", "shallow", "stuck"])
@pytest.mark.parametrize("count", [3, 40, 300])
def test_a_false_run_is_screened_and_little_else(kind, count):
    false = ~screen(columns_of(boat()[0].spoiled(kind, 1500, count).events)).is_plain
    assert false[1500 : 1500 + count].all() or (kind, count) == ("stuck", 3)
    assert false.sum() <= count + 3


def test_a_real_step_in_the_ground_is_mapped_where_it_is():
    survey, settings = boat()
    events = [
        ow.Sample(e.time, e.value + 8.0 * (true_places(survey, e.time)[0] > 300))
        if type(e) is ow.Sample else e for e in survey.events
    ]  # fmt: skip
    clean, stepped = (
        filtered(settings, e).field_map().query(POINTS)[0] for e in (survey.events, events)
    )
    assert rms((stepped - clean)[POINTS[:, 0] < 220]) < 0.5
    assert np.median((stepped - clean)[POINTS[:, 0] > 340]) == pytest.approx(8.0, abs=0.5)


def test_a_line_just_beyond_the_region_informs_its_edge():
    survey, settings = boat()
    edge = POINTS[POINTS[:, 1] == 77.5]  # between the last two lanes
    narrow = ow.smooth_survey(settings.replace(region=(0, 400, 0, 80)), survey.events)
    three = [event for event in survey.events if true_places(survey, event.time)[1] < 80]
    without = ow.smooth_survey(settings, three)
    errors = [rms(s.field_map.query(edge)[0] - survey.field(edge)) for s in (narrow, without)]
    assert errors[0] < 0.5 * errors[1]


def test_a_patched_map_is_nearly_that_of_a_whole_pass():
    survey, settings = boat()
    builder, cut = MissionBuilder(None, None), len(survey.events) * 3 // 4
    gather(builder, survey.events[:cut])
    earlier = refine(settings, builder, None)
    gather(builder, survey.events[cut:])
    surveys = (
        earlier.survey,
        patched(earlier, builder.mission()),
        refine(settings, builder, None).survey,
    )
    (old, _), (new, std), (whole, _) = (each.field_map.query(POINTS)[:2] for each in surveys)
    truth = survey.field(POINTS)
    assert rms(new - truth) < min(1.15 * rms(whole - truth), 0.5 * rms(old - truth))
    assert np.mean(np.abs(new - truth) < 1.96 * std) > 0.88
    assert len(surveys[1].track) == len(surveys[2].track)


@pytest.mark.parametrize("lane", [25, 140])
def test_the_first_fix_after_a_dive_corrects_the_track_and_the_map(lane):
    survey = trial("auv", 1, lane=lane, seconds=935)
    settings = ow.fit_settings(survey.events, {"region": (0, 400, 0, 300), "size": 151} | GYRO)
    assert settings.fix_noise == pytest.approx(1.5, rel=0.3)
    mapper = filtered(settings, [event for event in survey.events if event.time < 920.5])
    assert mapper.summary()["fixes_used"] == 20
    assert np.linalg.norm(mapper.position.mean - true_places(survey, 920.4)) < 5.0
    refined = ow.smooth_survey(settings, survey.events)
    assert rms(refined.track[:, 2:4] - true_places(survey, refined.track[:, 1])) < 15.0
    near = survey.track[::5, 1:]
    near = near[((near > 0) & (near < (400, 300))).all(axis=1)]
    mean, std, _ = refined.field_map.query(near)
    assert np.mean(np.abs(mean - survey.field(near)) < 1.96 * std) > 0.88
