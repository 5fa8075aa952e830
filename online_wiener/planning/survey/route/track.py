"""The vehicle's track so far: how its error grows, how densely it covers, and which way it runs."""

import math
from array import array
from collections import deque

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.route.chart import NodeGrid
from online_wiener.planning.survey.route.drift import Drift

DRIFT_RATIO = 1.5
"""A position whose standard deviation exceeds this many times that of a fix is taken to drift. A
smaller value plans for drift sooner, and more often without need."""
DRIFT_SECONDS = 15.0
"""The seconds for which it must stay so large, since with fixes alone every turn raises it for a
while. A larger value ignores longer turns and dropouts, and notices drift later."""
SUDDEN_SECONDS = 5.0
"""A variance that grows DRIFT_RATIO times within this many seconds and then stays is that of worse
fixes. A larger value allows a slower change of the fixes, and mistakes more fast drift for one."""
MOST_WIDENING = 2.0
"""The most by which corrections may multiply the stated standard deviation. A larger value is safer
under drift, but lets a wrongly refined track close the whole area."""


class TrackHistory:
    """Keeps a position for every `step` metres run, and tells from their errors whether they drift.

    `fix_noise` is the standard deviation of a position fix, in metres.
    """

    def __init__(self, step: float, fix_noise: float) -> None:
        self._step, self._fix_noise, self._rows = step, fix_noise, array("d")
        self._last, self._best, self._last_fix = complex(math.inf), math.inf, 0
        self._worst_rate = self._adrift = self._last_fair = 0.0
        self._recent, self._correction = deque[tuple[float, float]](), 0.0

    def add(self, time: float, position: complex, std: float) -> None:
        """Take the `position` (east + i north) at `time`, with its standard deviation in metres.

        One that is within `step` of the last that was kept is ignored.
        """
        if abs(position - self._last) < self._step:
            return
        moved = min(abs(position - self._last), 2.0 * self._step)
        self._last, self._best = position, min(self._best, std)
        lasting, fix_std = self._lasting(time, std), max(self._fix_noise, self._best)
        if lasting <= math.sqrt(DRIFT_RATIO) * fix_std:
            self._last_fair = time
        has_begun = not self.is_adrift and lasting > DRIFT_RATIO * fix_std
        if has_begun and time - self._last_fair < SUDDEN_SECONDS:
            has_begun, self._best, fix_std = False, std, std
        # Known ground also lowers the error, but only a fix brings it back to what it was.
        if std <= (as_a_fix := 1.1 * fix_std):
            self._last_fix, self._adrift, self._worst_rate = len(self._rows) // 3, 0.0, 0.0
            self._correction = 0.0
        self._adrift += moved
        if has_begun or self.is_adrift:
            self._worst_rate = max(self._worst_rate, (std**2 - as_a_fix**2) / self._adrift)
        self._rows.extend((time, position.real, position.imag))

    @property
    def is_adrift(self) -> bool:
        """Whether the position has grown much worse since it was last as good as a fix."""
        return self._worst_rate > 0.0

    def correct(self, time: float, position: Array) -> None:
        """Take the `position` (2,) that the refined track gives for `time`, for `widened`."""
        if not self.is_adrift:
            return
        times, x, y = np.reshape(self._rows[3 * self._last_fix :], (-1, 3)).T
        if time >= times[0]:
            miss = abs(complex(*position) - complex(np.interp(time, times, x + 1j * y)))
            self._correction = max(self._correction, miss)

    def widened(self, std: float) -> float:
        """Return `std`, in metres, widened by the largest correction since the last fix.

        On rough ground, a filter that places the vehicle by a coarse map is overconfident.
        """
        return min(math.hypot(std, self._correction / math.sqrt(2.0)), MOST_WIDENING * std)

    def between(self, first: float, last: float) -> Array:
        """Return the positions (n, 2) after the time `first`, up to the time `last`."""
        rows = np.array(self._rows).reshape(-1, 3)
        return rows[(rows[:, 0] > first) & (rows[:, 0] <= last), 1:]

    def drift(self, known: Array) -> Drift | None:
        """Return the model of the drift, or None without any. `known` (n, 2) was mapped before."""
        if not self.is_adrift:
            return None
        points = self.between(-math.inf, math.inf)
        earlier = np.vstack([known, points[: self._last_fix]])
        return Drift(self._worst_rate, Line(points[self._last_fix :]), earlier)

    def _lasting(self, time: float, std: float) -> float:
        """Record `std`, and return the smallest one recorded in the last DRIFT_SECONDS."""
        self._recent.append((time, std))
        while not 0.0 <= time - self._recent[0][0] <= DRIFT_SECONDS:
            self._recent.popleft()
        return min(each for _, each in self._recent)


def line_length(ground: Area, sounded: Array) -> float:
    """Return the metres of even lanes that would cover `ground` as well as `sounded` (n, 2) does.

    Lanes that are d apart leave a mean gap of d / 4, so this is the area over four mean gaps.
    Unlike the track's own length, it counts no ground twice.
    """
    x_min, y_min, x_max, y_max = ground.shape.bounds
    step = ground.side / 255
    grid = NodeGrid.over((x_min, x_max, y_min, y_max), step)
    gaps = grid.distances_to(sounded, math.inf).values[ground.contains(grid.nodes)]
    return float(ground.shape.area / (4.0 * gaps.mean() + step)) if gaps.size else 0.0


def main_direction(track: Array, spacing: float, otherwise: float) -> float:
    """Return the direction in which most of `track` (n, 2) runs, in radians from east.

    Opposite directions count as one. It is judged on chords of twice the lane `spacing`, and is
    `otherwise` for a track too short to have two.
    """
    line = Line(track)
    chords = np.diff(line.at(np.arange(0.0, line.length, 2.0 * spacing)), axis=0) @ [1.0, 1j]
    if len(chords) < 2:
        return otherwise
    doubled = 2.0 * np.angle(chords)
    trials = np.linspace(0.0, 2.0 * np.pi, 72, endpoint=False)
    near = np.cos(doubled - trials[:, None]) > 0.94
    best = near[near.sum(axis=1).argmax()]
    return float(np.angle(np.sum(np.square(chords[best])))) / 2.0
