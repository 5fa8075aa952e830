"""A replay of the terrain with no config: beside the first release's, and ten times as large."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import header, row
from online_wiener.survey.simulated import terrain

RELEASE = "b8e424b"
SIDES = (200, 3000, 9480)
"""In metres. The first only compiles the code."""
ROOT = Path(__file__).parents[2]
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""
"""A small process starts the command, since on Linux a child's peak begins at its parent's."""


def replay(source, log):
    """Return the seconds and the peak MiB of the command, run from the folder `source`."""
    command = [sys.executable, "-m", "online_wiener", "replay", log, "--smooth"]
    launch = [sys.executable, "-c", LAUNCHER, *command, "--out", log.parent / "out"]
    return np.array(subprocess.check_output(launch, cwd=source).split(), float)


def report(name, found, base) -> None:
    slower, larger = found / base
    row(name, f"{found[0]:.1f} s, {slower:.2f}×", f"{found[1]:,.0f} MiB, {larger:.2f}×")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        warm, usual, large = logs = [Path(folder) / f"{side}.csv" for side in SIDES]
        for side, log in zip(SIDES, logs, strict=True):
            terrain.survey(terrain.lanes(side), 1, np.random.default_rng(0)).write(log)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for source in (folder, ROOT):
            replay(source, warm)
        release, ours = replay(folder, usual), replay(ROOT, usual)
        header("terrain with GPS", "time", "peak memory")
        report(f"3 km, `--smooth` at {RELEASE}", release, release)
        report("3 km, against that", ours, release)
        report("9.5 km, against 3 km", replay(ROOT, large), ours)
