"""The bay at Aburatsubo, with no config, scored on soundings from other days."""

import numpy as np
from scipy.interpolate import griddata

from benchmarks.accuracy.scoring import held, replayed
from benchmarks.common import DATA, has_data, header, row


def main() -> None:
    if not has_data("bay"):
        return
    logs = sorted((DATA / "bay" / "survey").glob("*.csv"))
    rows = np.vstack([np.loadtxt(path, delimiter=",", skiprows=1) for path in logs])
    *points, depth, days = np.loadtxt(DATA / "bay" / "soundings.csv", delimiter=",", skiprows=1).T
    points = np.transpose(points)

    def without_tide(mean):
        errors = mean - depth
        for day in np.unique(days):
            errors[days == day] -= np.nanmedian(errors[days == day])
        return errors

    linear = np.nanmean(np.abs(without_tide(griddata(rows[:, 1:3], rows[:, 3], points))))
    mean, std, sample_std = replayed(logs)[0].query(points)
    ours = np.abs(errors := without_tide(mean)).mean()
    header("", "linear", "replay", "in the band of `std`", "of `sample_std`")
    cells = f"{linear:.3f} m", f"{ours:.3f} m, {ours / linear:.2f}×"
    row("bay", *cells, held(errors, std), held(errors, sample_std))
