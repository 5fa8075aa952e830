"""The bay at Aburatsubo, with no config, scored on soundings from other days."""

import numpy as np
from scipy.interpolate import griddata

from benchmarks.accuracy.gaussian_process import best_process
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

    def error(mean):
        return np.nanmean(np.abs(without_tide(mean)))

    linear = error(griddata(rows[:, 1:3], rows[:, 3], points))
    theirs, their_std, _ = best_process(rows[:, 1:3], rows[:, 3], points, error)
    process = f"{error(theirs):.3f} m, {held(without_tide(theirs), their_std)}"
    mean, std, sample_std = replayed(logs)[0].query(points)
    ours = np.abs(errors := without_tide(mean)).mean()
    header("", "linear", "GP", "replay", "in the band of `std`", "of `sample_std`")
    cells = f"{linear:.3f} m", process, f"{ours:.3f} m, {ours / linear:.2f}×"
    row("bay", *cells, held(errors, std), held(errors, sample_std))
