"""Surveys that the map was not tuned on, each replayed with no flag."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.interpolate import griddata

from benchmarks import scenes
from benchmarks.accuracy.scoring import SEEDS, inside, rms
from benchmarks.common import header, row
from online_wiener.core.band import BAND
from replay.run import replay_logs

RESERVOIR_SEEDS = range(5)


def replayed(scene):
    with tempfile.TemporaryDirectory() as out:
        scene.write(log := Path(out) / "log.csv")
        return replay_logs([log], out)


def score(scene, result):
    """Return the share left out, the rms errors of interpolation and the map, and the band's share.

    Both are scored where interpolation has an answer.
    """
    points = scene.points()
    linear = griddata(scene.places, scene.values, points)
    points, linear = points[np.isfinite(linear)], linear[np.isfinite(linear)]
    truth, (mean, std, _) = scene.truth(points), result.field_map.query(points)
    assert np.isfinite(mean).all()
    left_out = 1 - result.summary["samples_used"] / len(scene.values)
    return left_out, rms(linear - truth), rms(mean - truth), inside(mean - truth, std)


def report(name, runs, unit="m") -> None:
    """Print the mean scores of `runs`, which are pairs of a scene and its replay."""
    left_out, linear, error, band = np.mean([score(*run) for run in runs], axis=0)
    errors = f"{linear:.3f} {unit}", f"{error:.3f} {unit}, {error / linear:.2f}×"
    row(name, f"{left_out:.2%}", *errors, f"{band:.1%}")


def run(job, seeds):
    return [(scene, replayed(scene)) for scene in map(job, seeds)]


def main() -> None:
    header("job", "left out", "linear", "replay", "in the band")
    for seed in RESERVOIR_SEEDS:
        report(f"reservoir, seed {seed}", run(scenes.reservoir, [seed]))
    berths, over = run(scenes.dredging, SEEDS), f", mean of {len(SEEDS)} seeds"
    report("dredged berth" + over, berths)
    report("magnetics with a heading error" + over, run(scenes.magnetics, SEEDS), "nT")
    report("32 beams over the terrain" + over, run(scenes.swath, SEEDS))

    header("wreck", "its top", "the map", "the map's error", "the band reaches it")
    for name, place in scenes.WRECKS.items():
        for seed, (scene, result) in zip(SEEDS, berths, strict=True):
            top, (mean, std, _) = scene.truth(np.array(place)), result.field_map.query(place)
            mapped = f"{mean:.2f} ± {BAND * std:.2f} m", f"{mean - top:+.2f} m"
            reaches = "yes" if abs(mean - top) <= BAND * std else "no"
            row(f"{name}, seed {seed}", f"{top:.2f} m", *mapped, reaches)
