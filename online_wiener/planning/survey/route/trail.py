"""Where the vehicle has been, and how its position has drifted on the way."""

import math
from array import array
from collections import deque

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.route.drift import Drift

ADRIFT = 2.0
"""In errors of a fix: a position that is worse than this is taken to drift."""
LASTING = 15.0
"""Seconds for which it must stay so. With fixes alone, every turn makes it worse for a while."""
SUDDEN = 5.0
"""A variance that doubles within so many seconds and then stays is that of worse fixes."""
MOST_DOUBT = 2.0
"""Of the stated `std`. It keeps a track that is refined wrongly from closing the whole area."""


class Trail:
    """Keeps a position for every `step` metres. Fixes have an error of `fix_noise`."""

    def __init__(self, step: float, fix_noise: float) -> None:
        self._step, self._fix_noise, self._rows = step, fix_noise, array("d")
        self._last, self._best, self._anchor = complex(math.inf), math.inf, 0
        self._worst_rate = self._adrift = self._last_fair = 0.0
        self._recent, self._correction = deque[tuple[float, float]](), 0.0

    def add(self, time: float, position: complex, std: float) -> None:
        """Take a position."""
        if abs(position - self._last) < self._step:
            return
        moved = min(abs(position - self._last), 2.0 * self._step)
        self._last, self._best = position, min(self._best, std)
        lasting, placed = self._lasting(time, std), max(self._fix_noise, self._best)
        if lasting <= math.sqrt(ADRIFT) * placed:
            self._last_fair = time
        has_begun = not self.is_adrift and lasting > ADRIFT * placed
        if has_begun and time - self._last_fair < SUDDEN:
            has_begun, self._best, placed = False, std, std
        # Known ground also lowers the error, but only a fix brings it back to what it was.
        if std <= placed * 1.1:
            self._anchor, self._adrift, self._worst_rate = len(self._rows) // 3, 0.0, 0.0
            self._correction = 0.0
        self._adrift += moved
        if has_begun or self.is_adrift:
            self._worst_rate = max(self._worst_rate, (std**2 - placed**2) / self._adrift)
        self._rows.extend((time, position.real, position.imag))

    @property
    def is_adrift(self) -> bool:
        """Whether the position has grown much worse since it was last as good as a fix."""
        return self._worst_rate > 0.0

    def correct(self, time: float, position: Array) -> None:
        """Take where the refined track puts the vehicle at `time`."""
        if not self.is_adrift:
            return
        times, x, y = np.reshape(self._rows[3 * self._anchor :], (-1, 3)).T
        if time >= times[0]:
            miss = abs(complex(*position) - complex(np.interp(time, times, x + 1j * y)))
            self._correction = max(self._correction, miss)

    def doubted(self, std: float) -> float:
        """Return `std`, widened by the largest correction since the last fix.

        On rough ground, a filter that places the vehicle by a coarse map is too sure of itself.
        """
        return min(math.hypot(std, self._correction / math.sqrt(2.0)), MOST_DOUBT * std)

    def between(self, first: float, last: float) -> Array:
        """Return the positions (n, 2) after the time `first`, up to the time `last`."""
        rows = np.array(self._rows).reshape(-1, 3)
        return rows[(rows[:, 0] > first) & (rows[:, 0] <= last), 1:]

    def drift(self, known: Array) -> Drift | None:
        """Return how the position drifts, if it does. `known` (n, 2) was mapped before."""
        if not self.is_adrift:
            return None
        points = self.between(-math.inf, math.inf)
        earlier = np.vstack([known, points[: self._anchor]])
        return Drift(self._worst_rate, Line(points[self._anchor :]), earlier)

    def _lasting(self, time: float, std: float) -> float:
        """Take the newest `std`, and return the least of the last LASTING seconds."""
        self._recent.append((time, std))
        while not 0.0 <= time - self._recent[0][0] <= LASTING:
            self._recent.popleft()
        return min(each for _, each in self._recent)
