"""Real relief under a simulated survey, with no config. Each row is a mean over seeds."""

import os
from functools import partial

import numpy as np
from scipy.interpolate import griddata

from benchmarks.accuracy.gaussian_process import best_process
from benchmarks.accuracy.scoring import SEEDS, held, inside, replayed, rms
from benchmarks.common import header, row
from online_wiener.survey.simulated import terrain
from online_wiener.survey.simulated.plain_log import PlainLog

POINTS = 5000
AIRBORNE = 20.0
"""The factor by which an airborne survey's lengths and speeds are larger."""
SKIPS_GP = bool(os.environ.get("ONLINE_WIENER_SKIP_GP"))
"""scikit-learn's Gaussian process takes most of the time, even on the first seed alone."""


def surveyed(side, fix_every, seed=0):
    """Return a log, and random points with the truth there."""
    rng = np.random.default_rng(seed)
    log = terrain.survey(terrain.lanes(side), fix_every, rng)
    points = rng.uniform(0, side, (POINTS, 2))
    return log, points, terrain.seabed(points)


def noisy_fixes(side, seed):
    """A boat that logs no velocity, and fixes with 1.5 m of noise."""
    log, points, truth = surveyed(side, 1, seed)
    fixes = np.random.default_rng(seed + 1).normal(log.fixes, 1.5).round(2)
    return PlainLog(np.nan * log.velocities, log.values, fixes), points, truth


def score(log, points, truth, scale, given):
    """Return the rms errors of interpolation and the map, and three shares inside the band."""
    linear = rms(griddata(log.reckoned, log.values, points) - truth)
    scaled = PlainLog(scale * log.velocities, log.values, scale * log.fixes)
    mean, std, _ = replayed(scaled, **given)[0].query(scale * points)
    errors, slope = mean - truth, np.hypot(*(terrain.seabed(points + e) - truth for e in np.eye(2)))
    assert np.isfinite(errors).all()
    parts = (slice(None), slope < np.quantile(slope, 0.2), slope > np.quantile(slope, 0.8))
    return linear, rms(errors), *(inside(errors[part], std[part]) for part in parts)


def rival(log, points, truth) -> str:
    mean, std, _ = best_process(log.reckoned, log.values, points, lambda m: rms(m - truth))
    return f"{rms(mean - truth):.3f} m, {held(mean - truth, std)}"


def report(name, survey, scale=1.0, **given) -> None:
    """Print a row for `survey`, which is a function of a seed."""
    surveys = [survey(seed) for seed in SEEDS]
    linear, error, *bands = np.mean([score(*each, scale, given) for each in surveys], axis=0)
    rivals = f"{linear:.3f} m", "skipped" if SKIPS_GP else rival(*surveys[0])
    row(name, *rivals, f"{error:.3f} m, {error / linear:.2f}×", *(f"{x:.1%}" for x in bands))


def main() -> None:
    bands = "in the band", "flattest fifth", "steepest fifth"
    header(f"terrain, mean of {len(SEEDS)} seeds", "linear", "GP, first seed", "replay", *bands)
    report("3 km, GPS", partial(surveyed, 3000, 1))
    report("3 km, a fix every 2 h", partial(surveyed, 3000, 7200), drift=terrain.DRIFT)
    report("1 km, one fix", partial(surveyed, 1000, 10**9), drift=terrain.DRIFT)
    report("1 km, noisy fixes alone", partial(noisy_fixes, 1000))
    report("stretched to 60 km, GPS", lambda seed: surveyed(3000, 1, seed + 1), scale=AIRBORNE)
