"""A replay of a log, and of one ten times as long, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import header, row
from online_wiener.core.config import write_config
from online_wiener.survey.simulated.square import lawnmower, simulate, square_settings

LAPS = (16, 160)
SCRIPT = """
import sys, time
from replay.run import replay_logs
replay_logs(["warm.csv"], "out", config="c.toml", smooth=False)
began = time.perf_counter()
replay_logs(["log.csv"], "out", config="c.toml", smooth=False)
print(time.perf_counter() - began, *(l.split()[1] for l in open("/proc/self/status") if "HWM" in l))
"""


def main() -> None:
    settings, results = square_settings(1e-5), []
    header("rows", "time, once started", "peak memory")
    for laps in LAPS:
        mission = simulate(settings, 0, np.vstack([lawnmower()] * laps))
        with tempfile.TemporaryDirectory() as folder:
            write_config(Path(folder) / "c.toml", settings.to_table())
            simulate(settings, 0).log.write(Path(folder) / "warm.csv")
            mission.log.write(Path(folder) / "log.csv")
            alone = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(Path.cwd())}
            printed = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=folder, env=alone)
        results.append(np.array(printed.split(), float))
        (took, kilobytes), (slower, larger) = results[-1], results[-1] / results[0]
        cells = f"{took:.1f} s, {slower:.1f}×", f"{kilobytes / 1024:.0f} MiB, {larger:.2f}×"
        row(f"{len(mission.samples):,}", *cells)
