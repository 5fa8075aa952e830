"""Real relief under a simulated survey, with no config."""

import numpy as np
from scipy.interpolate import griddata

from benchmarks.accuracy.gaussian_process import best_process
from benchmarks.accuracy.scoring import held, replayed, rms
from benchmarks.common import header, row
from online_wiener.survey.simulated import terrain
from online_wiener.survey.simulated.plain_log import PlainLog

POINTS = 5000
AIRBORNE = 20.0
"""The factor by which an airborne survey's lengths and speeds are larger."""


def surveyed(side, fix_every, seed=0):
    """Return a log, and random points with the truth there."""
    rng = np.random.default_rng(seed)
    log = terrain.survey(terrain.lanes(side), fix_every, rng)
    points = rng.uniform(0, side, (POINTS, 2))
    return log, points, terrain.seabed(points)


def noisy_fixes(side):
    """A boat that logs no velocity, and fixes with 1.5 m of noise."""
    log, points, truth = surveyed(side, 1)
    fixes = np.random.default_rng(1).normal(log.fixes, 1.5).round(2)
    return PlainLog(np.nan * log.velocities, log.values, fixes), points, truth


def report(name, log, points, truth, scale=1.0, **given) -> None:
    linear = rms(griddata(log.reckoned, log.values, points) - truth)
    scaled = PlainLog(scale * log.velocities, log.values, scale * log.fixes)
    mean, std, _ = replayed(scaled, **given)[0].query(scale * points)
    errors, slope = mean - truth, np.hypot(*(terrain.seabed(points + e) - truth for e in np.eye(2)))
    assert np.isfinite(errors).all()
    fifths = (slope < np.quantile(slope, 0.2), slope > np.quantile(slope, 0.8))
    bands = [held(errors, std), *(held(errors[fifth], std[fifth]) for fifth in fifths)]
    theirs, their_std, _ = best_process(log.reckoned, log.values, points, lambda m: rms(m - truth))
    rivals = f"{linear:.3f} m", f"{rms(theirs - truth):.3f} m, {held(theirs - truth, their_std)}"
    row(name, *rivals, f"{rms(errors):.3f} m, {rms(errors) / linear:.2f}×", *bands)


def main() -> None:
    header("terrain", "linear", "GP", "replay", "in the band", "flattest fifth", "steepest fifth")
    report("3 km, GPS", *surveyed(3000, 1))
    report("3 km, a fix every 2 h", *surveyed(3000, 7200), drift=terrain.DRIFT)
    report("1 km, one fix", *surveyed(1000, 10**9), drift=terrain.DRIFT)
    report("1 km, noisy fixes alone", *noisy_fixes(1000))
    report("stretched to 60 km, GPS", *surveyed(3000, 1, seed=1), scale=AIRBORNE)
