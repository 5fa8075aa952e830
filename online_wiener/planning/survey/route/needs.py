"""Where the map needs samples, and what error a route would leave.

The map's variance at a place is taken as weight × growth(gap), where the gap is the distance to
the nearest sample. The weight is read from the map's own `std`: it is high where that is higher
than at other places with the same gap, which is on rough ground. A route only narrows gaps, so the
same model says what the variance will be after it.
"""

import math
from typing import TypeVar

import numpy as np
from scipy import ndimage

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array, Mask
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.route.chart import Chart, Raster

Gap = TypeVar("Gap", float, Array)

FINE, MOST_FINE = 12, 768
"""Nodes to a lane spacing, and along the longer side, of the raster of gaps."""
COARSE, MOST_COARSE = 4, 192
"""The same for the raster of weights."""
POINTS_PER_SQUARE, FEWEST_POINTS, MOST_POINTS = 24, 3000, 12_000
"""At which a route is scored: to a square of one lane spacing, and in all."""
PLASTIC = 1.324717957244746 ** -np.arange(1.0, 3.0)
"""Steps of these powers of the plastic number fill a square evenly."""
RIM, RIM_WEIGHT = 0.3, 5.0
"""Within about so many spacings of its edge a map extrapolates, and errs so much more."""
BINS = 12
CONTRAST, TRUST = 3.0, 0.8
"""Weights within about this factor of the mean are evened out, and the others are raised to this
power. Wide lanes show the ground's roughness no better, and to chase their noise costs accuracy."""
UNSOUNDED = 4.0
"""A variance so many times that of the ground around shows a gap, even on the track."""


@kernel
def growth(gap: Gap, length: float) -> Gap:
    """Return the variance at `gap` from a line, as that of a position error of equal harm, in m².

    It grows with the cube of the gap, as for a Matérn field, and beyond `length` in proportion.
    """
    return gap**3 * length / (2.0 * (length**2 + gap**2))


class Needs:
    """The needs of `area`, for lanes about `spacing` apart over a field of this `length` scale.

    `fresh` (n, 2) are the places sampled since the `chart` was made.
    """

    def __init__(
        self, area: Area, spacing: float, length: float, chart: Chart | None, fresh: Array
    ) -> None:
        self.area, self.spacing, self.length, self._chart = area, spacing, length, chart
        x_min, y_min, x_max, y_max = area.shape.bounds
        self.side = side = max(x_max - x_min, y_max - y_min)
        region = (x_min - spacing, x_max + spacing, y_min - spacing, y_max + spacing)
        fine = Raster.over(region, max(spacing / FINE, side / MOST_FINE))
        coarse = Raster.over(region, max(spacing / COARSE, side / MOST_COARSE))
        is_inside = area.contains(coarse.nodes)
        depths = ndimage.distance_transform_edt(is_inside, coarse.steps[::-1])
        weights = 1.0 + RIM_WEIGHT * np.exp(-depths / (RIM * spacing))
        self._fresh = fine.distances_to(fresh, side)
        self._charted = fine.distances_to(chart.sounded if chart else fresh[:0], side)
        self._unsounded = coarse
        if chart and len(chart.sounded) and is_inside.sum() > BINS:
            rough, unsounded = self._read(chart.std, coarse, is_inside)
            weights, self._unsounded = weights * rough, coarse.of(unsounded)
        self._weights = coarse.of(weights)

        self.points = _scatter(area, POINTS_PER_SQUARE * area.shape.area / spacing**2)
        self.gaps = self.gap(self.points)
        self._shares = self._weights(self.points) / len(self.points)

    def weight(self, points: Array) -> Array:
        """Return the weight at `points` (..., 2), which is 0 outside the area."""
        return self._weights(points) * self.area.contains(points)

    def gap(self, points: Array) -> Array:
        """Return the metres from each of `points` (..., 2) to the nearest sample."""
        charted = np.maximum(self._charted(points), self._unsounded(points))
        return np.asarray(np.minimum(charted, self._fresh(points)))

    def after(self, line: Line, gaps: Array | None = None) -> Array:
        """Return what a `line` leaves of the `gaps` at `points`."""
        return np.asarray(
            np.minimum(self.gaps if gaps is None else gaps, line.distances(self.points))
        )

    def cost(self, gaps: Array) -> float:
        """Return the mean of weight × growth over the area, for these `gaps` at `points`."""
        return float(self._shares @ growth(gaps, self.length))

    def charted(self) -> tuple[float, float]:
        """Return the chart's rms `std` over the area, and the widest of all but 1% of its gaps."""
        variance = np.mean(self._chart.std(self.points) ** 2) if self._chart else math.inf
        return math.sqrt(variance), float(np.quantile(self._charted(self.points), 0.99))

    def error(self, gaps: Array, amplitude: float) -> float:
        """Return about what rms `std` the map would have with these `gaps` at `points`.

        With no chart, the field is taken to vary by `amplitude`.
        """
        before, variances = (np.full(len(gaps), each) for each in (self.side, amplitude**2))
        floor = np.zeros(len(gaps))
        if self._chart:
            before, variances = self._charted(self.points), self._chart.std(self.points) ** 2
            floor = np.minimum(variances, np.median(variances[before <= np.quantile(before, 0.02)]))
        then, now = (growth(np.minimum(g, self.length), self.length) for g in (before, gaps))
        kept = np.minimum((now + 1e-12) / (then + 1e-12), 1.0)
        return math.sqrt(np.mean(floor + (variances - floor) * kept))

    def _read(self, std: Raster, grid: Raster, is_inside: Mask) -> tuple[Array, Array]:
        """Return the weight of the ground at each node, and the least gap that its error shows."""
        gaps, logs = self._charted(grid.nodes), 2.0 * np.log(std(grid.nodes) + 1e-30)
        groups = np.array_split(np.argsort(gaps[is_inside]), BINS)
        knots = np.array([gaps[is_inside][group].mean() for group in groups])
        usual = np.maximum.accumulate([logs[is_inside][group].mean() for group in groups])
        excess = logs - np.interp(gaps, knots, usual)

        def smooth(values: Array) -> Array:
            width = self.spacing / grid.steps[::-1]
            total, count = (ndimage.gaussian_filter(v * is_inside, width) for v in (values, 1.0))
            return np.asarray(total / (count + 1e-9))

        around = smooth(excess)
        rough = smooth(np.exp(np.minimum(excess, around + math.log(UNSOUNDED))))
        shown = np.interp(logs - around - math.log(UNSOUNDED), usual, knots, left=0.0)
        contrast = np.log(rough / rough[is_inside].mean() + 1e-300)
        belief = -np.expm1(-np.square(contrast / math.log(CONTRAST)))
        weights = np.exp(TRUST * belief * contrast)
        return weights / weights[is_inside].mean(), shown


def _scatter(area: Area, count: float) -> Array:
    """Return about `count` points that fill `area` evenly, in no rows that lanes could match."""
    low, high = np.reshape(area.shape.bounds, (2, 2))
    drawn = np.clip(count, FEWEST_POINTS, MOST_POINTS) * np.prod(high - low) / area.shape.area
    shares = (np.arange(min(int(drawn), 20 * MOST_POINTS))[:, None] * PLASTIC + 0.5) % 1.0
    points = low + (high - low) * shares
    return np.vstack([points[area.contains(points)], area.shape.point_on_surface().coords])
