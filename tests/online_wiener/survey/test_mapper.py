import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from online_wiener.survey.simulated.square import simulate, square_settings
from tests.online_wiener.survey.missions import ESTIMATORS, FIELD, SETTINGS, mapped, mission


@pytest.mark.parametrize("estimator", ["schur", "streaming"])
def test_uneven_steps_and_missing_samples_give_the_batch_estimate(estimator):
    rng = np.random.default_rng(1)
    durations, velocities = rng.uniform(0.1, 3.0, 40), rng.normal(0.0, 1.0, (40, 2))
    times = np.append(0.0, np.cumsum(durations))
    y = [None if rng.random() < 0.3 else rng.normal(10.0, 2.0) for _ in times]
    events = [ow.Fix(0.0, 50.0, 50.0, 0.5)]
    for time, velocity, value in zip(times, [*velocities, (0, 0)], y, strict=True):
        events += [ow.Velocity(time, *velocity)] + [ow.Sample(time, value)] * (value is not None)
    mapper = mapped(events, estimator=estimator, relief=0.3)

    steps = durations[:, None, None] * np.eye(2)
    dynamics = ow.LinearDynamics(np.eye(2), steps, SETTINGS.drift**2 * steps)
    model = replace(ow.survey_model(mapper.settings), dynamics=dynamics)
    batch = ow.batch_estimate(model, ow.Moments([50, 50], 0.25 * np.eye(2)), velocities, y)
    assert_allclose(mapper.field_map().posterior.mean, batch.posterior.mean, atol=1e-9)
    assert_allclose(mapper.field_map().posterior.cov, batch.posterior.cov, atol=1e-9)


def test_each_skipped_event_has_its_reason_and_changes_nothing():
    events = list(mission(0).events())
    clean = mapped(events)
    bad = [
        ow.Sample(3.0, 10.0),
        ow.Sample(events[99].time, math.nan),
        ow.Velocity(math.inf, 0.0, 0.0),
        ow.Fix(events[99].time, 500.0, 500.0),
        ow.Sample(events[99].time, 1000.0),
    ]
    end = [ow.NewLeg(0.0), ow.Sample(0.0, 10.0)]
    mapper = mapped(events[:100] + bad + events[100:] + end)
    assert mapper.skipped == {
        "time went back": 1,
        "not a finite number": 2,
        "outlying fix": 1,
        "outlier": 1,
        "no position yet": 1,
    }
    assert mapper.position is None
    assert_allclose(mapper.field_map().posterior.mean, clean.field_map().posterior.mean, atol=1e-9)
    mapper.handle(ow.Fix(0.0, -50.0, 0.0))
    assert mapper.handle(ow.Sample(0.0, 10.0)) == "outside the region"
    assert mapper.samples_used == clean.samples_used == len(mission(0).samples)
    with pytest.raises(ow.InputError, match="event must be"):
        mapper.handle((0.0, 1.0))


def test_a_leg_with_no_fix_begins_at_the_start_setting():
    mapper = mapped([ow.Velocity(0, 1, 2), ow.Sample(3, 10)], start=(10, 20), estimator="streaming")
    assert_allclose(mapper.position.mean, [13.0, 26.0])


@pytest.mark.parametrize("steps", [1, 10])
def test_a_lost_velocity_widens_the_position_in_proportion_to_time(steps):
    events = [ow.Fix(0, 50, 50, 0.0), ow.Velocity(0, 1, 0), ow.VelocityLost(0)]
    events += [ow.VelocityLost(time) for time in np.linspace(0, 10, steps + 1)]
    position = mapped(events, speed=0.5).position
    assert_allclose(position.mean, [60.0, 50.0])
    assert_allclose(position.cov, (5.0**2 + 10 * SETTINGS.drift**2) * np.eye(2))


def test_affine_estimators_count_slow_errors_as_drift():
    events = [ow.Fix(0, 0, 50, 0.0), *(ow.Velocity(t, 2, 0) for t in range(21))]
    mapper = mapped(events, estimator="streaming", drift=0.0, heading_error=0.1, current=0.15)
    assert_allclose(mapper.position.cov, (4.0**2 + 3.0**2) * np.eye(2))


def test_fixes_alone_give_a_guessed_velocity_and_an_honest_map():
    run, events = mission(0), []
    for t, (point, value) in enumerate(zip(run.track, run.samples, strict=True)):
        events += [ow.Fix(t, *point, 0.1)] * (t % 5 == 0) + [ow.Sample(t, value)]
    mapper = mapped(events)
    assert not mapper.skipped
    mean, std, _ = mapper.field_map().query(run.track)
    error = mean - FIELD(run.track)
    assert np.abs(error).mean() < 0.25 * SETTINGS.amplitude
    assert (np.abs(error) < 1.96 * std).mean() > 0.9
    assert_allclose(mapper.velocity, run.inputs[-1], atol=0.15)


@pytest.mark.parametrize("with_prior", [False, True])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_checkpoint_resumes_bit_for_bit(estimator, with_prior):
    prior = mapped(mission(2).events()).field_map() if with_prior else None
    events = [*mission(0).events(), *mission(1).events()]
    events.insert(150, ow.VelocityLost(events[149].time))
    changes = {"estimator": estimator, "relief": 0.1, "heading_error": 0.01}
    whole, mapper = mapped(events, prior, **changes), mapped([], prior, **changes)
    for index, event in enumerate(events):
        if index % 151 == 0:
            mapper = ow.Mapper.restore(mapper.checkpoint())
            mapper.warm_up()
        mapper.handle(event)
    assert mapper.summary() == whole.summary()
    for name, array in whole.field_map().to_arrays().items():
        assert_array_equal(mapper.field_map().to_arrays()[name], array)


def test_a_damaged_checkpoint_is_refused():
    arrays = mapped([]).checkpoint()
    del arrays["estimator.core"]
    with pytest.raises(ow.InputError, match="lacks 'core'"):
        ow.Mapper.restore(arrays)


def test_a_saved_map_is_the_prior_of_the_next_mission():
    exact = {"drift": 0.0, "fix_noise": 0.0, "gate": 0.0}
    first = mapped(mission(0).events(), **exact).field_map()
    second = mapped(mission(1).events(), first, **exact).field_map()
    both = mapped([*mission(0).events(), *mission(1).events()], **exact).field_map()
    assert_allclose(second.posterior.mean, both.posterior.mean, atol=1e-7)
    assert second.prior_missions + second.missions == both.missions
    assert_array_equal(second.visited, both.visited)
    with pytest.raises(ow.InputError, match="size is 31, not 25"):
        mapped([], first, size=31)


@pytest.mark.parametrize(
    ("noise", "words"), [(0.1, None), (0.03, "too small"), (1.0, "too large"), (0.003, "rejected")]
)
def test_the_summary_says_when_the_model_does_not_fit(noise, words):
    settings = square_settings(1e-6)
    mapper = ow.Mapper(settings.replace(sensor_noise=noise))
    for event in simulate(settings, 0).events():
        mapper.handle(event)
    summary = mapper.summary()
    if words:
        assert words in " ".join(summary["warnings"])
    else:
        assert summary["warnings"] == []
        assert summary["innovations"]["rms"] == pytest.approx(1.0, abs=0.06)
        assert summary["innovations"]["within_95"] == pytest.approx(0.95, abs=0.02)


def test_one_long_run_of_false_echoes_is_no_misfit_for_the_rest_of_the_mission():
    settings = ow.Settings(region=(0, 100, -20, 20), size=21, mean=10.0, relief=0.05, drift=0.01)
    mapper, noise = ow.Mapper(settings), np.random.default_rng(0).normal(0.0, 0.1, 1000)
    for event in (ow.Fix(0.0, 0.0, 0.0, 0.01), ow.Velocity(0.0, 0.1, 0.0)):
        mapper.handle(event)
    for t, error in enumerate(noise):
        mapper.handle(ow.Sample(t, (20.0 if 300 <= t < 313 else 10.0) + error))
    assert (mapper.summary()["recoveries"] > 0, mapper.misfits) == (True, [])
    assert 0.9 < mapper.summary()["innovations"]["rms"] < 1.2
