"""What the page shows of the past, in a size that does not grow with the mission."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from nodes.view.stored import StoredErrors
from online_wiener.core.thinning import EvenRows, Trail

MOST_PLOT_ROWS = 500
"""Rows of a `PlotRows`, about one for each pixel of its plot. More only lengthen the download."""
MOST_SHOWN_POINTS = 3000
"""Points of a track. More keep finer bends, and lengthen each of the page's requests."""
POSITION_DECIMALS = 3
"""Decimals of a position in metres. More lengthen the JSON, with detail that no zoom shows."""


class PlotRows:
    """Rows in the order of their first values, thinned evenly as they grow. The newest is kept."""

    def __init__(self) -> None:
        self._kept = EvenRows(np.empty(0, object), MOST_PLOT_ROWS)
        self._newest: list[Any] = []

    def add(self, row: list[Any]) -> None:
        """Add a row, in place of any whose first value is as large or larger."""
        self._kept.rows = self._kept.rows[: sum(kept[0] < row[0] for kept in self._kept.rows)]
        self._kept.add(np.fromiter([row], object))
        self._newest = [row]

    def rows(self) -> list[Any]:
        """Return the rows that are kept, ending with the newest."""
        return [row for row in self._kept.rows if row is not self._newest[0]] + self._newest


class ErrorHistory:
    """The `PlotRows` of each of the `channels` by its number, kept in a mission's `folder`.

    Creating it raises InputError if the file there is damaged.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._saved = folder, StoredErrors.load(folder) or StoredErrors()
        self._began = self._saved.began
        self.channels: defaultdict[int, PlotRows] = defaultdict(PlotRows)
        for channel, rows in enumerate(self._saved.channels):
            for row in rows:
                self.channels[channel].add(list(row))

    def follow(self, began: str) -> None:
        """Take the first stamp of the running mission, and forget any rows of another."""
        if self._began not in (None, began):
            self.channels.clear()
        self._began = began

    def save(self) -> None:
        """Write the file, if there is anything new. It may raise OSError."""
        numbers = range(max(self.channels, default=-1) + 1)
        channels = tuple(tuple(self.rows(each)) for each in numbers)
        stored = StoredErrors(began=self._began, channels=channels)
        if stored != self._saved:
            stored.save(self._folder)
            self._saved = stored

    def rows(self, channel: int) -> list[Any]:
        """Return the rows of one `channel`."""
        return self.channels[channel].rows() if channel in self.channels else []


def points(trail: Trail) -> list[tuple[float, float] | None]:
    """Return a trail's (east, north) in metres for JSON, in order, with None between legs."""
    return [
        None if math.isnan(x) else (x, y) for x, y in trail.line().round(POSITION_DECIMALS).tolist()
    ]
