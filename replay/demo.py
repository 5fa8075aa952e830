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

SURVEY_SIDE, TIE_SPACING = 640, 160
"""The side of the survey and the distance between its tie lines, in the terrain's metres."""
SHRINK, FLATTEN = 4.0, 8.0
"""The factors by which the demo's lengths and its depths are smaller, which suits a small boat."""
DEMO_DRIFT = 0.15
"""Dead reckoning's random error, in m/√s. The only fixes are at the start and at the end."""


def run_demo(folder: Path, seed: int, report: Report, **options: Any) -> Replayed:
    """Leave survey.csv, a replay's results and demo.png in `folder`.

    `seed` chooses the seabed and the drift, and `options` go to `replay_logs`.
    """
    rng = np.random.default_rng(seed)
    corner = rng.uniform(0.0, 2500.0, 2)
    track = terrain.lanes(SURVEY_SIDE, TIE_SPACING)[::2] / SHRINK

    def seabed(points: Array) -> Array:
        return terrain.seabed(corner + SHRINK * points) / FLATTEN

    log = terrain.survey(track, len(track) - 1, rng, seabed, DEMO_DRIFT)
    folder.mkdir(parents=True, exist_ok=True)
    log.write(folder / "survey.csv", "depth")
    config = {"size": 151, "drift": DEMO_DRIFT, "fix_noise": 0.1, "value_units": "m"}
    result = replay_logs([folder / "survey.csv"], folder, config=config, report=report, **options)

    square = (0.0, SURVEY_SIDE / SHRINK, 0.0, SURVEY_SIDE / SHRINK)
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
