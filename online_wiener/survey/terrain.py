"""A simulated survey of real relief, for the demo, the tests and the benchmarks.

The relief is the Jacksboro fault in Tennessee, from the USGS, which matplotlib has as a sample.
Shrunk to cells of 10 m and to a tenth of its height, it stands for a seabed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import cbook
from scipy.interpolate import RectBivariateSpline

from online_wiener.core.validation import Array
from online_wiener.mission.events import Event, Fix, Sample, Velocity

CELL, SURFACE, SHRINK = 10.0, 1100.0, 10.0
LANE, TIE = 40, 400
"""Metres between the lanes, and between the lines across them."""
SPEED, SENSOR_NOISE, DRIFT = 2.0, 0.1, 0.3


@cache
def _relief() -> Any:
    sample: Any = cbook.get_sample_data("jacksboro_fault_dem.npz")
    with sample:
        height = sample["elevation"].astype(float)
    return RectBivariateSpline(*(CELL * np.arange(n) for n in height.shape), height)


def seabed(points: Array) -> Array:
    """Return the depth at `points` (..., 2). Beyond 3.4 × 4 km the relief repeats, mirrored."""
    ends = np.array([knots[-1] for knots in _relief().get_knots()])
    x, y = np.moveaxis(ends - np.abs(points % (2 * ends) - ends), -1, 0)
    return np.asarray((SURFACE - _relief().ev(x, y)) / SHRINK)


@dataclass(frozen=True, eq=False)
class PlainLog:
    """A row each second: a velocity, a value, and a fix that is NaN in most rows or in none."""

    velocities: Array
    values: Array
    fixes: Array

    def events(self) -> Iterator[Event]:
        """Yield the rows as events."""
        for t, (vx, vy, value, x, y) in enumerate(self._table().tolist()):
            if not np.isnan(x):
                yield Fix(float(t), x, y)
            if not np.isnan(vx):
                yield Velocity(float(t), vx, vy)
            yield Sample(float(t), value)

    def write(self, path: Path, value_name: str = "value") -> None:
        """Write the rows as a plain log."""
        rows = (",".join(map(str, [t, *row])) for t, row in enumerate(self._table().tolist()))
        text = "\n".join(rows).replace("nan", "")
        path.write_text(f"time,vx,vy,{value_name},x,y\n{text}\n", encoding="utf-8")

    @property
    def reckoned(self) -> Array:
        """Dead reckoning, with its error at each fix spread over the time since the one before."""
        moves = np.nan_to_num(np.pad(self.velocities[:-1], ((1, 0), (0, 0))))
        track, times = np.cumsum(moves, axis=0), np.arange(len(moves))
        fixed = ~np.isnan(self.fixes[:, 0])
        misses = (self.fixes - track)[fixed].T
        return np.asarray(track + np.transpose([np.interp(times, times[fixed], m) for m in misses]))

    def _table(self) -> Array:
        return np.column_stack([self.velocities, self.values, self.fixes])


def lanes(side: int) -> Array:
    """Return the position at each second on lanes over a square, and then on lines across them."""
    along = [
        (x, y) for i, x in enumerate(range(0, side + 1, LANE)) for y in (0, side)[:: (-1) ** i]
    ]
    ties = range(side - TIE // 2, 0, -TIE)
    across = [(x, y) for i, y in enumerate(ties) for x in (side, 0)[:: (-1) ** i]]
    corners = np.array(along + across, dtype=float)
    way = np.append(0.0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
    return np.transpose([np.interp(np.arange(0.0, way[-1], SPEED), way, c) for c in corners.T])


def survey(track: Array, fix_every: int, rng: np.random.Generator) -> PlainLog:
    """Return what a vehicle logs on `track`: depths, noisy velocities, and exact fixes."""
    depths = seabed(track) + rng.normal(0.0, SENSOR_NOISE, len(track))
    velocities = np.diff(track, axis=0, append=track[-1:]) + rng.normal(0.0, DRIFT, track.shape)
    fixes = np.full(track.shape, np.nan)
    fixes[::fix_every] = track[::fix_every]
    return PlainLog(velocities.round(4), depths.round(3), fixes.round(2))
