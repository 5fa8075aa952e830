"""Lake Caputh, with no config, scored on soundings from another month."""

import numpy as np
from scipy.interpolate import griddata

from benchmarks.accuracy import scoring
from benchmarks.accuracy.gaussian_process import best_process
from benchmarks.common import DATA, has_data, header, row

CASES = {"gps": {}, "drift": {"drift": 0.5}, "compass": {}}


def logs(kind):
    return sorted((DATA / "lake" / kind).glob("*.csv"))


def dead_reckoned(kind, stride=1):
    """Return the positions and values of one in so many rows."""
    rows = []
    for path in logs(kind):
        table = np.genfromtxt(path, delimiter=",", skip_header=1)
        moves = np.diff(table[:, 0])[:, None] * table[:-1, 1:3]
        reckoned = np.cumsum(np.vstack([table[0, 4:], moves]), axis=0)
        rows.append(np.c_[np.where(np.isnan(table[:, 4:]), reckoned, table[:, 4:]), table[:, 3]])
    rows = np.vstack(rows)[::stride]
    return rows[:, :2], rows[:, 2]


def mean_error(mean) -> float:
    return float(np.nanmean(np.abs(mean - soundings()[:, 2])))


def score(mean, std) -> str:
    error = np.abs(mean - soundings()[:, 2])
    return f"{error.mean():.3f} m, {np.mean(error <= 1.96 * std):.1%}"


def soundings():
    return np.loadtxt(DATA / "lake" / "soundings.csv", delimiter=",", skiprows=1)


def replayed(paths, **options):
    return scoring.replayed(paths, **options)[0].query(soundings()[:, :2])[::2]


def main() -> None:
    if not has_data("lake"):
        return
    header("lake", "linear", "GP", "replay --no-smooth", "replay")
    for kind, given in CASES.items():
        ours = [score(*replayed(logs(kind), smooth=smooth, **given)) for smooth in (False, True)]
        survey, points = dead_reckoned(kind), soundings()[:, :2]
        process = score(*best_process(*survey, points, mean_error)[::2])
        row(kind, f"{mean_error(griddata(*survey, points)):.3f} m", process, *ours)
