"""The growth of the error when 2% of the samples are replaced by spikes."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import online_wiener as ow
from benchmarks.accuracy import lake
from benchmarks.accuracy.simulated import score
from benchmarks.common import drive, has_data, header, row
from online_wiener.survey.simulated.square import simulate, square_settings

SHARE = 0.02
MISSIONS = 30


def spiked(values, rng):
    """Half of the spikes are dropouts to 0, and half are false echoes of up to three times."""
    hit = rng.random(len(values)) < SHARE
    echoes = values * rng.uniform(1.5, 3.0, len(values)) * rng.integers(0, 2, len(values))
    return np.where(hit, echoes, values)


def tracking(model, start, inputs, y):
    return drive(ow.TrackingEstimator(model, start, gate=5.0), inputs, y)


def report(name, clean, dirty) -> None:
    row(name, f"{clean:.3f}", f"{dirty:.3f}", f"{dirty / clean - 1:+.1%}")


def main() -> None:
    rng = np.random.default_rng(0)
    clean = [simulate(square_settings(0.01), seed) for seed in range(MISSIONS)]
    dirty = [replace(mission, samples=spiked(mission.samples, rng)) for mission in clean]
    header("survey", "clean, m", "with spikes, m", "change")
    for name, method in (("tracking", tracking), ("smoother", partial(ow.smooth, gate=5.0))):
        errors = (np.mean([score(method, each)[0] for each in kind]) for kind in (clean, dirty))
        report(f"simulated, {name}", *errors)
    if not has_data("lake"):
        return
    for kind in ("gps", "drift"):
        with tempfile.TemporaryDirectory() as folder:
            for path in lake.logs(kind):
                table = np.genfromtxt(path, delimiter=",", skip_header=1)
                table[:, 3] = spiked(table[:, 3], rng)
                names = {"header": "time,vx,vy,value,x,y", "comments": ""}
                np.savetxt(Path(folder) / path.name, table, "%.3f", ",", **names)
            both = (lake.logs(kind), sorted(Path(folder).iterdir()))
            means = (lake.replayed(paths, **lake.CASES[kind])[0] for paths in both)
            errors = (np.abs(mean - lake.soundings()[:, 2]).mean() for mean in means)
            report(f"lake {kind}, replay", *errors)
