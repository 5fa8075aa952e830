"""A sounder that is late, beside the antenna, below the surface and on a tide."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from benchmarks.accuracy.corrections import LATENCY, OFFSET, surveys, water_level
from online_wiener.data.rows import to_row
from online_wiener.survey.simulated import terrain
from online_wiener.survey.summary import UNFITTED
from tests.online_wiener.survey import ground

SIDE, DRAFT = 640, 0.4
SMOOTH = {
    "region": (-10, 70, -10, 70), "size": 61, "kernel": "squared_exponential", "length_scale": 20.0,
    "amplitude": 2.0, "mean": 8.0, "relief": 0.0, "sensor_noise": 0.02, "drift": 0.01,
    "fix_noise": 0.01,
}  # fmt: skip


def bed(place):
    return 8.0 + 2.0 * np.sin(place.real / 17) + 1.5 * np.cos(place.imag / 13)


def sailed(crab=None, fix_every=1, velocities=True):
    """A boat weaves over `bed`. It points `crab` radians off its course, and says so."""

    def place(t):
        return 30 + 30j + 27 * np.sin(t / 31) + 27j * np.sin(t / 19 + 1)

    for t in np.arange(0.0, 900.0):
        here, velocity, then = place(t), place(t + 1) - place(t), max(t - LATENCY, 0.0)
        turn = np.exp(1j * (crab or 0.0))
        facing, faced = (turn * np.sign(place(s + 1e-3) - place(s)) for s in (t, then))
        if t % fix_every == 0:
            yield ow.Fix(t, here.real, here.imag)
        if velocities:
            yield ow.Velocity(t, velocity.real, velocity.imag)
        depth = bed(place(then) + faced * complex(OFFSET[0], -OFFSET[1]))
        stated = None if crab is None else (facing.real, facing.imag)
        yield ow.Sample(t, depth + water_level(30 * t) - DRAFT, stated)


@pytest.fixture
def corrections(tmp_path):
    times = np.arange(0.0, 1000.0, 20.0)
    table = np.c_[times, water_level(30 * times)]
    np.savetxt(tmp_path / "tide.csv", table, "%.4f", ",", header="time,level")
    return {"offset": OFFSET, "latency": LATENCY, "draft": DRAFT, "tide": tmp_path / "tide.csv"}


def error_of(field_map):
    points = np.random.default_rng(0).uniform(8, 52, (500, 2))
    return ground.rms(field_map.query(points)[0] - bed(points @ [1, 1j]))


def filtered(settings, events):
    mapper = ow.Mapper(settings)
    for event in events:
        mapper.handle(event)
    return mapper


@pytest.mark.parametrize(
    ("estimator", "vehicle"),
    [("tracking", {}), ("tracking", {"crab": 1.0}), ("tracking", {"velocities": False}),
     ("streaming", {"crab": -0.5}), ("schur", {})],
)  # fmt: skip
def test_the_filter_corrects_its_map_and_still_places_the_antenna(corrections, estimator, vehicle):
    events = list(sailed(**vehicle))
    settings = ow.Settings(**SMOOTH, estimator=estimator, corrections=corrections)
    mapper, fix = filtered(settings, events), [e for e in events if type(e) is ow.Fix][-1]
    assert error_of(mapper.field_map()) < 0.02
    assert_allclose(mapper.position.mean, (fix.x, fix.y), atol=0.05)
    assert error_of(filtered(settings.replace(corrections=None), events).field_map()) > 0.1


def test_a_heading_may_be_an_array(corrections):
    events = list(sailed(crab=1.0))
    arrays = [replace(e, facing=np.array(e.facing)) if type(e) is ow.Sample else e for e in events]
    settings = ow.Settings(**SMOOTH, corrections=corrections)
    assert list(map(to_row, arrays)) == list(map(to_row, events))
    assert error_of(filtered(settings, arrays).field_map()) < 0.02
    assert error_of(ow.smooth_survey(settings, arrays).field_map) < 0.02


@pytest.mark.parametrize("facing", [1.5, (1.0, 0.0, 0.0), "NE"])
def test_a_heading_that_is_no_vector_is_refused_and_changes_nothing(facing):
    mapper = filtered(ow.Settings(**SMOOTH), [ow.Fix(0.0, 5.0, 5.0)])
    with pytest.raises(ow.InputError, match=r"facing must be a vector \(east, north\)"):
        mapper.handle(ow.Sample(1.0, 8.0, facing))
    assert mapper.time == 0.0


@pytest.mark.parametrize(
    ("vehicle", "changes"),
    [({}, {}), ({"crab": 1.0}, {}), ({"velocities": False}, {}),
     ({"fix_every": 450}, {"drift": 0.05}), ({"fix_every": 450}, {"drift": 0.02, "relief": 0.03})],
)  # fmt: skip
def test_each_correction_lowers_the_differences_at_crossings(corrections, vehicle, changes):
    events, settings = list(sailed(**vehicle)), ow.Settings(**SMOOTH | changes)
    survey = ow.smooth_survey(settings.replace(corrections=corrections), events)
    found = survey.summary["crossovers"]
    assert error_of(survey.field_map) < 0.03
    assert found["after"]["rms"] < 0.02 < 0.3 < found["before"]["rms"]
    if not vehicle:
        assert "sensor" not in survey.summary
        for key in ("offset", "latency"):
            fewer = settings.replace(corrections=corrections | {key: None})
            assert ow.smooth_survey(fewer, events).summary["crossovers"]["after"]["rms"] > 0.05
        untided = settings.replace(corrections=corrections | {"tide": None})
        assert ow.smooth_survey(untided, events).summary["sensor"]["variation"] > 0.05


def test_a_mapper_with_corrections_resumes_to_the_last_bit(corrections):
    events, settings = list(sailed()), ow.Settings(**SMOOTH, corrections=corrections)
    resumed = ow.Mapper.restore(filtered(settings, events[:1000]).checkpoint())
    for event in events[1000:]:
        resumed.handle(event)
    whole = filtered(settings, events)
    assert_array_equal(resumed.field_map().posterior.mean, whole.field_map().posterior.mean)
    assert_array_equal(resumed.position.mean, whole.position.mean)


def test_samples_beyond_the_tide_file_are_counted(corrections):
    events = [replace(event, time=event.time + 200) for event in sailed()]
    survey = ow.smooth_survey(ow.Settings(**SMOOTH, corrections=corrections), events)
    assert survey.summary["skipped"]["no water level in the tide file"] == 1099 - 980
    assert set(survey.ledger["rejected"][781:]) == {"no water level in the tide file"}


def test_a_correction_with_the_wrong_sign_is_doubted(corrections):
    levelled = [
        replace(e, value=e.value - water_level(30 * e.time)) if type(e) is ow.Sample else e
        for e in sailed()
    ]
    settings = ow.Settings(**SMOOTH, corrections={"offset": (-OFFSET[0], -OFFSET[1])})
    assert "raised the differences" in ow.smooth_survey(settings, levelled).summary["warnings"][-1]


@pytest.mark.end_to_end
def test_the_latency_is_fitted_on_the_terrain(tmp_path):
    clean, faulty = surveys(terrain.lanes(SIDE, 160), 0.5, 0)
    times = np.arange(0, len(clean.values) + 600, 600)
    np.savetxt(tmp_path / "tide", np.c_[times, water_level(times)], "%.2f")
    given = {"offset": OFFSET, "latency": "fit", "tide": tmp_path / "tide"}
    surveyed = ground.refined(clean.events()), ground.refined(faulty.events(), corrections=given)
    points = ground.scattered(SIDE)
    best, ours = (
        ground.rms(s.field_map.query(points)[0] - terrain.seabed(points)) for s in surveyed
    )
    assert surveyed[1].summary["corrections"]["latency"] == pytest.approx(LATENCY, abs=0.1)
    assert ours < 1.05 * best


@pytest.mark.parametrize("kind", ["one line", "flat ground", "no fixes"])
def test_a_latency_that_the_survey_cannot_tell_is_not_made_up(kind):
    track = terrain.lanes(240)[: 120 if kind == "one line" else None]
    field = (lambda points: 5.0 + 0.0 * points[:, 0]) if kind == "flat ground" else ground.seabed
    log = terrain.survey(track, 10**6 if kind == "no fixes" else 1, np.random.default_rng(0), field)
    given = SMOOTH | {"region": (-9, 249, -9, 249), "drift": 0.3, "corrections": {"latency": "fit"}}
    settings = ow.fit_settings(log.events(), given)
    assert settings.corrections.latency == "fit"
    assert UNFITTED in ow.Mapper(settings).summary()["warnings"]
