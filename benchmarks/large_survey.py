"""The survey planner over 3 km of the terrain, with a vehicle that obeys at once."""

import time

import numpy as np
import shapely

import online_wiener as ow
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.planner import warm_up
from online_wiener.survey.simulated import terrain

SIDE, LENGTH, STEP, MAPS = 3000.0, 230_000.0, 4.0, 6
"""Metres, metres of track as for lanes 40 m apart, seconds between commands, and refined maps."""
SETTINGS = ow.Settings(
    region=(0.0, SIDE, 0.0, SIDE), size=21, speed=terrain.SPEED, mean=60.0, amplitude=15.0,
    length_scale=200.0, fix_noise=0.1,
)  # fmt: skip


def _islands():
    centres = np.random.default_rng(0).uniform(300.0, 2700.0, (12, 2))
    return [
        list(shapely.Point(c).buffer(60 + 8 * i, 6).exterior.coords) for i, c in enumerate(centres)
    ]


def _shore():
    angles = np.linspace(0.0, 2 * np.pi, 400, endpoint=False)
    radii = (
        1400 + 150 * np.sin(5 * angles) + 60 * np.sin(17 * angles + 1) + 10 * np.sin(61 * angles)
    )
    return (
        1500 + 0.92 * radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    ).tolist()


AREAS = {
    "a square": {},
    "a shore of 400 corners, 12 islands": {"boundary": _shore(), "holes": _islands()},
}


def mapped(line):
    """Return the refined map of a sample at each second along `line`."""
    track = line.at(np.arange(0.0, line.length, terrain.SPEED))
    values = terrain.seabed(track) + np.random.default_rng(0).normal(0.0, 0.1, len(track))
    rows = enumerate(zip(track.tolist(), values.tolist(), strict=True))
    events = (e for t, (at, value) in rows for e in (ow.Fix(t, *at), ow.Sample(t, value)))
    return ow.smooth_survey(SETTINGS, events).field_map


def planned(area):
    """Return the track, the seconds of each command that came with a plan, and of the others."""
    warm_up()
    planner = ow.SurveyPlanner(SETTINGS, distance=LENGTH, response_time=0.0, **area)
    track, times, maps = [planner.survey.area.innermost if area else np.full(2, 20.0)], ([], []), 0
    while not planner.finished:
        plans, began = planner.plans, time.perf_counter()
        velocity = planner.command(STEP * len(track), ow.Moments(track[-1], np.eye(2)))
        times[planner.plans == plans].append(time.perf_counter() - began)
        track.append(track[-1] + STEP * velocity)
        if maps + 1 < planner.budget.share * MAPS < MAPS:
            planner.take_map(mapped(Line(np.array(track))))
            maps += 1
    return Line(np.array(track)), *times
