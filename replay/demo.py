"""A simulated survey, written as a plain log and replayed."""

from pathlib import Path
from typing import Any

import numpy as np

from online_wiener.commands.progress import Report
from online_wiener.survey.picture import draw_comparison
from online_wiener.survey.simulation import Mission, simulate, square_settings
from replay.run import Replayed, replay_logs


def write_plain_log(path: Path, mission: Mission) -> None:
    """Write a mission as a plain log, with a fix in its first row alone."""
    lines = ["time,vx,vy,value,x,y"]
    for t, value in enumerate(mission.samples.tolist()):
        velocity = mission.inputs[t].tolist() if t < len(mission.inputs) else ["", ""]
        fix = ["", ""] if t else mission.start.mean.tolist()
        lines.append(",".join(map(str, [t, *velocity, value, *fix])))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def run_demo(folder: Path, seed: int, report: Report, **options: Any) -> Replayed:
    """Leave survey.csv, a replay's results and demo.png in `folder`."""
    mission = simulate(square_settings(), seed)
    folder.mkdir(parents=True, exist_ok=True)
    write_plain_log(folder / "survey.csv", mission)
    config = mission.settings.to_table()
    result = replay_logs([folder / "survey.csv"], folder, config=config, report=report, **options)
    estimated = np.loadtxt(folder / "track.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    tracks = {"true track": mission.track, "estimated track": estimated}
    draw_comparison(folder / "demo.png", result.field_map, mission.field, tracks)
    return result
