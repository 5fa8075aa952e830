"""The terrain as a sounder logs it that is late, beside the antenna, and on a tide."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.accuracy.scoring import SEEDS, rms
from benchmarks.common import header, row
from online_wiener.survey.simulated import terrain
from online_wiener.survey.simulated.plain_log import PlainLog
from replay.run import replay_logs

LATENCY, OFFSET = 0.8, (1.2, 1.6)
"""Seconds; and 2 m, as forward and to starboard."""
TIDE, PERIOD, GAUGE = 1.0, 12.42 * 3600, 600
"""Its amplitude in metres, its period, and the seconds between the rows of its file."""
POINTS = 5000


def water_level(times):
    return TIDE * np.sin(2 * np.pi * times / PERIOD)


def surveys(track, fix_noise, seed):
    """Return the clean log and the faulty one, with the same noise."""
    rng, times = np.random.default_rng(seed), np.arange(len(track))
    clean = terrain.survey(track, 1, rng)
    clean = PlainLog(clean.velocities, clean.values, rng.normal(clean.fixes, fix_noise).round(2))

    def place(when):
        return np.interp(when, times, track @ [1, 1j])

    then = np.clip(times - LATENCY, 0.0, None)
    heading = np.sign(place(then + 0.01) - place(then))
    sensor = place(then) + heading * complex(OFFSET[0], -OFFSET[1])
    change = terrain.seabed(np.column_stack([sensor.real, sensor.imag])) - terrain.seabed(track)
    values = (clean.values + change + water_level(times)).round(3)
    return clean, PlainLog(clean.velocities, values, clean.fixes)


def score(side, tie, fix_noise, seed):
    """Return three maps' errors, the fitted latency, and the crossovers' rms before and after."""
    points = np.random.default_rng(1).uniform(0, side, (POINTS, 2))
    clean, faulty = surveys(terrain.lanes(side, tie), fix_noise, seed)
    with tempfile.TemporaryDirectory() as out:
        times = np.arange(0, len(clean.values) + GAUGE, GAUGE)
        tide, log = Path(out) / "tide.csv", Path(out) / "log.csv"
        np.savetxt(tide, np.c_[times, water_level(times)], "%.2f", ",", header="time,level")
        results = []
        for survey, corrections in (
            (clean, {}),
            (faulty, {}),
            (faulty, {"offset": OFFSET, "latency": "fit", "tide": tide}),
        ):
            survey.write(log, "depth")
            results.append(replay_logs([log], out, **corrections))
    errors = [rms(each.field_map.query(points)[0] - terrain.seabed(points)) for each in results]
    summary = results[-1].summary
    crossovers = [summary["crossovers"][when]["rms"] or np.nan for when in ("before", "after")]
    latency = summary["corrections"]["latency"]  # still "fit" if the survey could not tell it
    return *errors, np.nan if latency == "fit" else latency, *crossovers


def report(name, *survey) -> None:
    scores = np.mean([score(*survey, seed) for seed in SEEDS], axis=0)
    clean, *errors, latency, before, after = scores
    cells = (f"{error:.3f} m, {error / clean:.3f}×" for error in errors)
    crossings = "none" if np.isnan(before) else f"{before:.3f} m, {after:.3f} m"
    row(name, f"{clean:.3f} m", *cells, f"{latency:.3f}", crossings)


def main() -> None:
    titles = "clean", "uncorrected", "corrected", "latency", "crossovers before, after"
    header(f"terrain, mean of {len(SEEDS)} seeds", *titles)
    report("3 km", 3000, terrain.TIE, 0.0)
    report("1 km", 1000, terrain.TIE, 0.0)
    report("1 km, fixes with 1 m of noise", 1000, terrain.TIE, 1.0)
    report("3 km, no lines across", 3000, 10**5, 0.0)
