"""A process that reads a clean CSV, against one that calls numpy.loadtxt on it, in CPU time."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import header, row
from online_wiener.data.geography import LocalFrame
from online_wiener.survey.simulated import terrain

ROWS, RUNS = 128_000, 15
LOADTXT = "import sys, numpy; numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1)"


def tables():
    """Yield the header, the formats and the columns of a terrain survey, in two usual forms."""
    log = terrain.survey(terrain.lanes(3000)[:ROWS], 1, np.random.default_rng(0))
    time, degrees = np.arange(ROWS), LocalFrame((45.0, 13.0)).to_geographic(*log.fixes.T)
    yield "time,lat,lon,depth", "%.1f,%.7f,%.7f,%.2f", [1.7e9 + time, *degrees, log.values]
    columns = [time, log.velocities, log.values, log.fixes]
    yield "time,vx,vy,depth,x,y", "%d,%.4f,%.4f,%.3f,%.2f,%.2f", columns


def cpu_seconds(command, environment) -> float:
    """Run a Python process, and return the CPU time that it took."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, *command], check=True, env=environment, stdout=subprocess.DEVNULL
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    header(f"{ROWS:,} rows of", "numpy.loadtxt", "`info`")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        commands = [["-c", LOADTXT, path], ["-m", "online_wiener", "info", path]]
        # An install has its bytecode, so both commands get a cache, which the first run fills.
        alone = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(Path.cwd())}
        alone |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        for titles, formats, columns in tables():
            np.savetxt(path, np.column_stack(columns), formats, header=titles, comments="")
            runs = [[cpu_seconds(each, alone) for each in commands] for _ in range(1 + RUNS)]
            base, took = np.median(runs[1:], axis=0)
            row(f"`{titles}`", f"{base:.2f} s", f"{took:.2f} s, {took / base:.1f}×")
