from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import online_wiener as ow
from online_wiener.filters.smoothing import smoother
from online_wiener.survey.simulated.square import simulate, square_settings
from tests.online_wiener.survey.missions import FIELD, SETTINGS, mapped, mission
from tests.online_wiener.systems import changed, random_system


def rms_error(field_map, field):
    points = np.mgrid[5:96:10, 5:96:10].reshape(2, -1).T
    return np.sqrt(np.mean((field_map.query(points)[0] - field(points)) ** 2))


@pytest.mark.parametrize("seed", range(5))
def test_with_no_drift_it_is_the_batch_estimate(seed):
    system = random_system(seed, relief=True)
    dynamics = system.model.dynamics
    model = changed(
        system.model, dynamics=ow.LinearDynamics(dynamics.A, dynamics.B, 0 * dynamics.Q)
    )
    start = ow.Moments(system.start.mean, 0 * system.start.cov)
    data = ([start] * 2, [system.inputs, system.inputs[:3]], [system.y, [1.0, None, 2.0, 0.5]])
    ours, batch = ow.smooth(model, *data).posterior, ow.batch_estimate(model, *data).posterior
    assert_allclose(ours.mean, batch.mean, atol=1e-7)
    assert_allclose(ours.cov, batch.cov, atol=1e-7)


def test_it_finds_the_optimum_and_curvature_of_a_general_least_squares_solver(monkeypatch):
    monkeypatch.setattr("online_wiener.filters.smoothing.search.COST_TOLERANCE", -2e-3)
    monkeypatch.setattr(smoother, "widened", lambda theta, posterior, *_: posterior)
    rng, T = np.random.default_rng(0), 20
    A = np.array([[0.98, 0.1], [-0.1, 0.98]])
    basis = ow.FourierBasis(rng.normal(0, 0.5, (2, 2)), True)
    dynamics = ow.LinearDynamics(A, np.eye(2), 0.05**2 * np.eye(2))
    model = ow.WienerModel(dynamics, basis, ow.Moments(np.ones(5), np.eye(5)), 0.1**2)
    inputs, track = rng.normal(size=(T, 2)), [np.zeros(2)]
    for u in inputs:
        track.append(A @ track[-1] + u + rng.normal(0, 0.05, 2))
    y = basis(track) @ rng.normal(1, 1, 5) + rng.normal(0, 0.1, T + 1)
    fix = ow.Moments(track[12] + 0.02, 0.03**2 * np.eye(2))

    def residuals(unknowns):
        theta, x = unknowns[:5], unknowns[5:].reshape(-1, 2)
        moves = (x[1:] - x[:-1] @ A.T - inputs).ravel()
        misses = [x[0] / 0.05, moves / 0.05, (x[12] - fix.mean) / 0.03]
        return np.concatenate([theta - 1, (basis(x) @ theta - y) / 0.1, *misses])

    best = least_squares(residuals, np.append(np.ones(5), track), "3-point", xtol=1e-14, ftol=1e-14)
    result = ow.smooth(model, ow.Moments([0, 0], dynamics.Q), inputs, y, fixes={12: fix})
    cov = np.linalg.inv(best.jac.T @ best.jac)
    assert_allclose(result.posterior.theta, best.x[:5], atol=1e-4)
    assert_allclose(result.track.ravel(), best.x[5:], atol=1e-4)
    assert_allclose(result.posterior.root @ result.posterior.root.T, cov[:5, :5], rtol=1e-3)
    assert_allclose(result.track_cov.diagonal(0, 1, 2).ravel(), cov.diagonal()[5:], rtol=0.1)


def test_it_corrects_the_track_and_beats_the_filter():
    run = simulate(square_settings(0.01), 1)
    result = ow.smooth_survey(run.settings, run.events())
    filtered = mapped(run.events(), size=69).field_map()
    assert rms_error(result.field_map, run.field) < 0.7 * rms_error(filtered, run.field)
    waves = ow.smooth(ow.survey_model(run.settings), run.start, run.inputs, run.samples)
    assert_allclose(result.track[:, 2:4], waves.track, atol=0.05)
    misses = np.abs(result.track[:, 2:4] - run.track)
    assert misses.mean() < 0.4 * np.abs(run.dead_reckoning - run.track).mean()
    assert (misses < 2.5 * result.track[:, 4:]).mean() > 0.9


def test_spikes_a_dropout_and_a_wild_fix_are_set_aside():
    run = mission(0)
    samples = run.samples.copy()
    samples[[20, 70]], samples[100:112] = 30.0, 0.0
    events = list(replace(run, samples=samples).events())
    for t in (150, 120, 90, 60, 30):
        events.insert(2 + 2 * t, ow.Fix(float(t), *(run.track[t] + 40.0 * (t == 90)), 0.1))
    result = ow.smooth_survey(SETTINGS, events)
    assert result.summary["skipped"] == {"outlier": 14, "outlying fix": 1}
    assert np.abs(result.field_map.query(run.track)[0] - FIELD(run.track)).max() < 0.3


def test_it_finds_a_heading_error():
    run, turn = simulate(square_settings(1e-4), 2), np.array([[1.0, -0.04], [0.04, 1.0]])
    events = list(replace(run, inputs=run.inputs @ turn).events())
    for t in (1600, 800):
        events.insert(2 + 2 * t, ow.Fix(float(t), *run.track[t], 0.1))
    result = ow.smooth_survey(run.settings.replace(heading_error=0.05, error_time=1e6), events)
    assert np.abs(result.track[:, 2:4] - run.track).max() < 0.6


@pytest.mark.parametrize(
    ("options", "message"),
    [({"fixes": {99: None}}, "fixes must map"), ({"gate": -1}, "gate"), ({"odometry": 1}, "odom")],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ow.InputError, match=message):
        ow.smooth(*random_system(0).data, **options)
