"""A replay with no config, and linear interpolation of the same soundings."""

import tempfile
from pathlib import Path

import numpy as np

from online_wiener.survey.simulated.plain_log import PlainLog
from replay.run import replay_logs

SEEDS = range(3)
"""A simulated row is the mean over these."""


def replayed(logs, **options):
    """Return the map of some files, or of a PlainLog, and the columns of its track.csv."""
    with tempfile.TemporaryDirectory() as out:
        if isinstance(logs, PlainLog):
            logs.write(path := Path(out) / "log.csv")
            logs = [path]
        field_map = replay_logs(logs, out, **options).field_map
        return field_map, np.loadtxt(Path(out) / "track.csv", delimiter=",", skiprows=1)


def rms(errors) -> float:
    """Interpolation has no answer outside its hull, and is not scored there."""
    return float(np.sqrt(np.nanmean(np.square(errors))))


def inside(errors, std) -> float:
    """Return the share of `errors` inside the 95% band."""
    return float(np.mean(np.abs(errors) <= 1.96 * std))


def held(errors, std) -> str:
    return f"{inside(errors, std):.1%}"
