"""A replay of a vehicle that drifts: over a prior, as live, and what it says of the odometry."""

import json
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks import revisit
from benchmarks.accuracy import odometry
from benchmarks.accuracy.scoring import replayed
from benchmarks.accuracy.steering import random_legs
from benchmarks.accuracy.tracks import ELLIPSE, distance, surprises
from online_wiener.data.building import blocks_of
from online_wiener.survey import as_live
from online_wiener.survey.simulated import terrain
from tests.online_wiener.survey.revisiting import crossing, flat, prior, write_chart


def track_in(folder):
    return np.loadtxt(folder / "track.csv", delimiter=",", skiprows=1)


def crossings(rng, seconds):
    return revisit.through(rng.uniform(0, 200, (60, 2)), terrain.SPEED)[:seconds]


@pytest.mark.parametrize(
    "flags", [pytest.param([], marks=pytest.mark.end_to_end), ["--no-smooth"]], ids=str
)
def test_a_prior_gives_its_field_and_not_its_navigation(cli, tmp_path, flags):
    log, truth = crossing()
    log.write(tmp_path / "today.csv")
    prior().save(tmp_path / "map.npz")
    cli("replay", tmp_path / "today.csv", "--prior", tmp_path, "--out", tmp_path / "out", *flags)
    track, used = track_in(tmp_path / "out"), (tmp_path / "out" / "mission.toml").read_text()
    assert distance(track[200:, 1:3] - truth[200:]) < 3.0
    assert (surprises(track, truth) < ELLIPSE).mean() > 0.85
    used, earlier = tomllib.loads(used), prior().settings
    assert used["amplitude"] == earlier.amplitude
    assert used["fix_noise"] != earlier.fix_noise


def test_it_navigates_on_a_chart_of_heights_and_a_lost_vehicle_is_reported(cli, tmp_path):
    write_chart(chart := tmp_path / "chart.tif")
    log, truth = crossing(4, 1100)
    log.values[700:] = log.values[:400]  # as if the sounder played an old recording
    log.write(tmp_path / "today.csv", "depth")
    cli("replay", tmp_path / "today.csv", "--prior", chart, "--no-smooth", "--out", tmp_path)
    assert distance(track_in(tmp_path)[200:700, 1:3] - truth[200:700]) < 3.0
    assert (surprises(track_in(tmp_path), truth)[700:] < ELLIPSE).mean() > 0.85
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["status"]["placed"] > summary["status"]["lost"] > 0
    assert any("the vehicle was lost" in line for line in summary["warnings"])


@pytest.mark.end_to_end
def test_a_gyros_bias_is_found_with_no_config_and_printed(cli, tmp_path):
    rng = np.random.default_rng(0)
    log = terrain.survey(truth := crossings(rng, 1200), 10**9, rng, drift=0.02)
    turned = log.velocities @ [1, 1j] * np.exp(-1j * np.radians(0.1) * np.arange(1200))
    replace(log, velocities=np.c_[turned.real, turned.imag]).write(tmp_path / "log.csv")
    printed = cli("replay", tmp_path / "log.csv", "--out", tmp_path)
    bias = re.search(r"odometry: gyro bias (\S+)°/s", printed)[1]
    assert float(bias) == pytest.approx(0.1, rel=0.05)
    assert distance(track_in(tmp_path)[:, 1:3] - truth) < 4.0
    assert (surprises(track_in(tmp_path), truth) < ELLIPSE).mean() > 0.85


@pytest.mark.end_to_end
def test_on_flat_ground_the_track_stays_dead_reckoning_and_a_warning_says_so(cli, tmp_path):
    log, truth = crossing(ground=flat)
    log.write(tmp_path / "log.csv")
    cli("replay", tmp_path / "log.csv", "--out", tmp_path)
    (warning,) = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert "could not place the vehicle" in warning
    assert np.abs(track_in(tmp_path)[:, 1:3] - log.reckoned).max() < 1e-3
    assert (surprises(track_in(tmp_path), truth) < ELLIPSE).mean() > 0.85


@pytest.mark.end_to_end
@pytest.mark.parametrize("runs", [(2, 4, 5, 6), (2, 3, 4, 5, 6)], ids=str)
def test_real_runs_that_share_one_error_are_not_taken_for_right(data, monkeypatch, runs):
    monkeypatch.setattr(odometry, "DATA", data)
    paths, tables, truths = zip(*odometry.legs_of("auv", runs), strict=True)
    truth, track = np.vstack(truths), replayed(paths)[1]
    drifted = distance(np.vstack([odometry.reckoned(table) for table in tables]) - truth)
    assert distance(track[:, 1:3] - truth) < min(drifted / 2, 1.5 * distance(track[:, 3:5]))


@pytest.mark.end_to_end
def test_the_filter_does_not_stretch_a_track_to_suit_its_basis_and_warns_of_its_limit(
    cli, tmp_path
):
    rng = np.random.default_rng(103)
    terrain.survey(truth := random_legs(rng), 10**9, rng).write(tmp_path / "log.csv")
    cli("replay", tmp_path / "log.csv", "--no-smooth", "--out", tmp_path)
    assert distance(track_in(tmp_path)[:, 1:3] - truth) < 10.0
    assert (surprises(track_in(tmp_path), truth) < ELLIPSE).mean() > 0.85
    (warning,) = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert "only the filter's coarse map placed the vehicle" in warning


@pytest.mark.end_to_end
def test_as_live_gains_from_its_own_ground_and_knows_nothing_of_the_future(monkeypatch):
    monkeypatch.setattr(as_live, "PASS_GROWTH", 3.0)
    monkeypatch.setattr(as_live, "FIRST_SAMPLES", 300)
    rng, given = np.random.default_rng(4), {"drift": 0.3, "size": 25}
    log = terrain.survey(truth := crossings(rng, 1600), 10**9, rng)
    track = replayed(log, as_live=True, **given)[1]
    assert distance((track[:, 1:3] - truth)[1000:]) < 0.5 * distance((log.reckoned - truth)[1000:])
    assert (surprises(track, truth) < ELLIPSE).mean() > 0.85
    rows = np.concatenate(list(blocks_of(log.events())))
    early = as_live.track_as_live(rows[:2001], given, None, lambda done: None)[0]
    assert_array_equal(early[:, 2:4].round(4), track[:1000, 1:3])
