"""A process that reads a clean CSV, against one that calls numpy.loadtxt on it."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import header, row, seconds
from online_wiener.data.geography import LocalFrame
from online_wiener.survey.simulated import terrain

ROWS, RUNS = 128_000, 9
LOADTXT = "import sys, numpy; numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1)"
EVENTS = (
    "import sys; from replay.readers.log import Log; sum(1 for _ in Log(sys.argv[1:]).events())"
)


def tables():
    """Yield the header, the formats and the columns of a terrain survey, in two usual forms."""
    log = terrain.survey(terrain.lanes(3000)[:ROWS], 1, np.random.default_rng(0))
    time, degrees = np.arange(ROWS), LocalFrame((45.0, 13.0)).to_geographic(*log.fixes.T)
    yield "time,lat,lon,depth", "%.1f,%.7f,%.7f,%.2f", [1.7e9 + time, *degrees, log.values]
    columns = [time, log.velocities, log.values, log.fixes]
    yield "time,vx,vy,depth,x,y", "%d,%.4f,%.4f,%.3f,%.2f,%.2f", columns


def main() -> None:
    alone = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(Path.cwd())}
    run = partial(subprocess.run, check=True, env=alone, stdout=subprocess.DEVNULL)
    commands = [["-c", LOADTXT], ["-m", "online_wiener", "info"], ["-c", EVENTS]]
    header(f"{ROWS:,} rows of", "numpy.loadtxt", "`info`", "every event, as an object")
    for titles, formats, columns in tables():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "log.csv"
            np.savetxt(path, np.column_stack(columns), formats, header=titles, comments="")
            works = [partial(run, [sys.executable, *command, path]) for command in commands]
            base, *ours = np.median([list(map(seconds, works)) for _ in range(RUNS)], axis=0)
        row(f"`{titles}`", f"{base:.2f} s", *(f"{took:.2f} s, {took / base:.1f}×" for took in ours))
