"""Replays of the terrain on one thread: beside an earlier commit's, and ten times as large."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import header, row
from online_wiener.core.processes import PACKAGES
from online_wiener.survey.simulated import terrain

BASE = "3fbb01e"
SMALL, DRIFTING, USUAL, LARGE = 200, 1000, 3000, 9480
"""The sides of the surveys, in metres. The last has ten times the samples of the one before."""
REPEATS = 2
"""The least time and memory of this many runs count, so no row but the first has compilation."""
ROOT = Path(__file__).parents[2]
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
done = subprocess.run(sys.argv[1:], capture_output=True, text=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
sys.exit(done.stderr if done.returncode else 0)
"""
"""A small process starts the command, since on Linux a child's peak begins at its parent's."""


def install(folder):
    """Return copies of BASE and of the working tree as pip leaves them: .pyc, but no kernels."""
    base, ours = folder / "base", folder / "ours"
    base.mkdir()
    archive = subprocess.check_output(["git", "archive", BASE, *PACKAGES], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", base], input=archive, check=True)
    for name in PACKAGES:
        shutil.copytree(ROOT / name, ours / name, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)
    return base, ours


def logged(folder, side, fix_every=1, samples=None):
    path, track = folder / f"{side}.csv", terrain.lanes(side)[:samples]
    terrain.survey(track, fix_every, np.random.default_rng(0)).write(path)
    return path


def replay(source, log, *flags):
    """Return the seconds and the peak MiB of the command, run from the folder `source`."""
    command = [sys.executable, "-m", "online_wiener", "replay", log, *flags]
    launch = [sys.executable, "-c", LAUNCHER, *command, "--out", log.parent / "out"]
    env = os.environ | {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "OMP", "MKL")}
    env.pop("NUMBA_CACHE_DIR", None)
    return np.array(subprocess.check_output(launch, cwd=source, env=env).split(), float)


def report(name, base, ours) -> None:
    slower, larger = ours / base
    times = f"{base[0]:.1f} s", f"{ours[0]:.1f} s, {slower:.2f}×"
    row(name, *times, f"{base[1]:,.0f} MiB", f"{ours[1]:,.0f} MiB, {larger:.2f}×")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sources = install(folder)

        def compare(title, *arguments, repeats=REPEATS):
            runs = [[replay(source, *arguments) for source in sources] for _ in range(repeats)]
            base, ours = np.min(runs, axis=0)
            report(title, base, ours)
            return ours

        small, drifting = logged(folder, SMALL, samples=400), logged(folder, DRIFTING, 10**9)
        header("replay", f"time at {BASE}", "time", f"peak memory at {BASE}", "peak memory")
        compare("the first after an install, of 400 samples", small, repeats=1)
        compare("400 samples", small)
        compare(f"1 km, one fix, `--drift {terrain.DRIFT}`", drifting, f"--drift={terrain.DRIFT}")
        compare("1 km, one fix, no flag", drifting)
        usual = compare("3 km, GPS", logged(folder, USUAL))
        header("replay", "time at 3 km", "time", "peak memory at 3 km", "peak memory")
        report("9.5 km, ten times the samples", usual, replay(sources[1], logged(folder, LARGE)))
