"""What the page shows of the past, in a size that does not grow with the mission."""

import math
from typing import Any

import numpy as np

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


def points(trail: Trail) -> list[tuple[float, float] | None]:
    """Return a trail's (east, north) in metres for JSON, in order, with None between legs."""
    return [
        None if math.isnan(x) else (x, y) for x, y in trail.line().round(POSITION_DECIMALS).tolist()
    ]
