"""The map that a running estimator publishes for the boat and for the AUV."""

import numpy as np
from scipy.spatial import KDTree

import online_wiener as ow
from benchmarks.accuracy.scoring import held, rms
from benchmarks.client import Client, estimator, read_grid
from benchmarks.common import header, row
from benchmarks.trials import LANE, ORIGIN, trial
from nodes.simulator.presets import GYRO
from online_wiener.survey.simulated import terrain

SEEDS, RATE = range(5), 40.0
GIVEN = {"region": list(terrain.LAKE), "origin": list(ORIGIN)}
POINTS = np.random.default_rng(0).uniform(0.0, terrain.LAKE[1::2], (5000, 2))
ECHO = 15
"""The samples of 3 s."""


def published(events, given, since=0.0):
    """Return the first map that has all the `events`, and the fixes rejected `since` a time."""
    with estimator(given) as (mission, _), Client(mission) as client:
        counts = []
        for is_later in (False, True):
            if part := [event for event in events if (event.time >= since) == is_later]:
                client.play(part, RATE)
                grid = client.map_of(part[-1].time)
            counts.append(int(client.status.get("fix skipped: outlying fix", 0)))
        return grid, counts[1] - counts[0]


def somewhere(survey, seed, count):
    """Return the first of `count` samples at a random place, all of which lie in the region."""
    times, rng = survey.samples()[:, 0], np.random.default_rng([seed, count])
    x = np.interp(times, *survey.track.T[:2])
    inside = np.convolve((x > 0.0) & (x < terrain.LAKE[1]), np.ones(count), "valid") == count
    return int(rng.choice(np.flatnonzero(inside[1:]))) + 1


def boat() -> None:
    header("boat, seed", "linear", "live map", "in the band")
    for seed in SEEDS:
        survey = trial("boat", seed)
        survey = survey.spoiled("echo", somewhere(survey, seed, ECHO), ECHO)
        mean, std = read_grid(published(survey.events, GIVEN)[0], POINTS)
        linear, error = (each - survey.field(POINTS) for each in (survey.linear(POINTS), mean))
        ours = rms(error[np.isfinite(linear)])
        row(
            seed,
            f"{rms(linear):.2f} m",
            f"{ours:.2f} m, {ours / rms(linear):.2f}×",
            held(error, std),
        )


def auv() -> None:
    header("AUV, seed", "off at its first fix", "fixes rejected since", "live map", "in the band")
    for seed in SEEDS:
        survey = trial("auv", seed, seconds=1000)
        grid, rejected = published(survey.events, GIVEN | GYRO, since=900.0)
        near = POINTS[KDTree(survey.track[:, 1:]).query(POINTS)[0] < LANE / 2]
        mean, std = read_grid(grid, near)
        error = mean - survey.field(near)
        row(
            seed,
            f"{survey.largest_miss():.0f} m",
            rejected,
            f"{rms(error):.2f} m",
            held(error, std),
        )


def refined_error(survey) -> float:
    settings = ow.fit_settings(survey.events, GIVEN | {"size": 301}, smooth=True)
    mean = ow.smooth_survey(settings, survey.events).field_map.query(POINTS)[0]
    return rms(mean - survey.field(POINTS))


def runs() -> None:
    kinds, surveys = ("echo", "shallow", "stuck", "missing"), [trial("boat", s) for s in SEEDS]
    clean = np.array([refined_error(survey) for survey in surveys])
    header("samples in the run", *kinds)
    for count in (3, 30, 100, 300):
        firsts, cells = [somewhere(survey, s, count) for s, survey in enumerate(surveys)], []
        for kind in kinds:
            spoiled = (s.spoiled(kind, at, count) for s, at in zip(surveys, firsts, strict=True))
            growth = [refined_error(survey) for survey in spoiled] / clean - 1.0
            cells.append(f"{growth.mean():+.1%}, {growth.max():+.1%}")
        row(count, *cells)


def main() -> None:
    boat()
    auv()
    runs()
