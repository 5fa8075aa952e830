"""Lake Caputh, with no config, scored on soundings from another month."""

import numpy as np
from scipy.interpolate import griddata
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from benchmarks.accuracy import scoring
from benchmarks.common import DATA, has_data, header, row

CASES = {"gps": {}, "drift": {"drift": 0.5}, "compass": {}}


def logs(kind):
    return sorted((DATA / "lake" / kind).glob("*.csv"))


def dead_reckoned(kind, stride=8):
    """Return the positions and values of one in so many rows."""
    rows = []
    for path in logs(kind):
        table = np.genfromtxt(path, delimiter=",", skip_header=1)
        moves = np.diff(table[:, 0])[:, None] * table[:-1, 1:3]
        reckoned = np.cumsum(np.vstack([table[0, 4:], moves]), axis=0)
        rows.append(np.c_[np.where(np.isnan(table[:, 4:]), reckoned, table[:, 4:]), table[:, 3]])
    rows = np.vstack(rows)[::stride]
    return rows[:, :2], rows[:, 2]


def gaussian_process(**options):
    kernel = ConstantKernel(1.0) * Matern(100.0, nu=1.5) + WhiteKernel(0.01)
    return GaussianProcessRegressor(kernel, normalize_y=True, **options)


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
    header("lake", "linear", "GP (scikit-learn)", "replay --no-smooth", "replay")
    for kind, given in CASES.items():
        ours = [score(*replayed(logs(kind), smooth=smooth, **given)) for smooth in (False, True)]
        process = gaussian_process().fit(*dead_reckoned(kind))
        points, depth = soundings()[:, :2], soundings()[:, 2]
        linear = np.nanmean(np.abs(griddata(*dead_reckoned(kind, 1), points) - depth))
        row(kind, f"{linear:.3f} m", score(*process.predict(points, return_std=True)), *ours)
