"""A simulated survey of real relief, written as a plain log and replayed."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import griddata

from online_wiener.commands.progress import Report
from online_wiener.core.validation import Array
from online_wiener.survey.picture import draw_contest
from online_wiener.survey.simulated import terrain
from replay.run import Replayed, replay_logs

SIDE, TIE = 640, 160
"""Of the survey, and between its tie lines, in the terrain's metres."""
SHRINK, FLATTEN = 4.0, 8.0
"""The demo's lengths and its depths are so many times smaller, which suits a small boat."""
DRIFT = 0.15
"""In m/√s. The only fixes are at the start and at the end."""


def run_demo(folder: Path, seed: int, report: Report, **options: Any) -> Replayed:
    """Leave survey.csv, a replay's results and demo.png in `folder`."""
    rng = np.random.default_rng(seed)
    corner, track = rng.uniform(0.0, 2500.0, 2), terrain.lanes(SIDE, TIE)[::2] / SHRINK

    def seabed(points: Array) -> Array:
        return terrain.seabed(corner + SHRINK * points) / FLATTEN

    log = terrain.survey(track, len(track) - 1, rng, seabed, DRIFT)
    folder.mkdir(parents=True, exist_ok=True)
    log.write(folder / "survey.csv", "depth")
    config = {"size": 151, "drift": DRIFT, "fix_noise": 0.1, "value_units": "m"}
    result = replay_logs([folder / "survey.csv"], folder, config=config, report=report, **options)

    square = (0.0, SIDE / SHRINK, 0.0, SIDE / SHRINK)
    points = np.stack(np.meshgrid(*[(np.arange(320) + 0.5) * square[1] / 320] * 2), axis=-1)
    found = np.loadtxt(folder / "track.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    maps = {
        "Linear interpolation": griddata(log.reckoned, log.values, points),
        "online-wiener": result.field_map.query(points)[0],
    }
    tracks = {"true": track, "dead reckoning": log.reckoned, "estimated": found}
    settings = result.field_map.settings.replace(region=square)
    draw_contest(folder / "demo.png", settings, seabed(points), maps, tracks)
    return result
