"""A cheap model of the map's variance, which says where samples are needed and what a route gains.

The variance at a place is taken as weight × gap_variance(gap), where the gap is the distance to the
nearest sample. The weight is read from the map's own `std`. It is high where `std` is higher than
at other places with the same gap, which is on rough ground. A route only narrows gaps, so the same
model gives the variance after it.
"""

import math
from typing import TypeVar

import numpy as np
from scipy import ndimage

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array, Mask
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.route.chart import Chart, NodeGrid

Gap = TypeVar("Gap", float, Array)

GAP_NODES, MOST_GAP_NODES = 12, 768
"""The nodes of the raster of gaps: for each lane spacing, and at most along the area's longer side.
More measure gaps more exactly, and slow every plan."""
WEIGHT_NODES, MOST_WEIGHT_NODES = 4, 192
"""The same for the raster of weights, which are smooth and so need fewer."""
POINTS_PER_SQUARE, FEWEST_SCORED_POINTS, MOST_SCORED_POINTS = 24, 3000, 12_000
"""The points at which a route is scored: for each square of one lane spacing, and their bounds.
More tell similar routes apart more surely, and take longer in proportion."""
PLASTIC = 1.324717957244746 ** -np.arange(1.0, 3.0)
"""Multiples of these two powers of the plastic number, modulo 1, fill a square evenly."""
RIM_WIDTH, RIM_WEIGHT = 0.3, 5.0
"""Near its edge a map extrapolates and errs more. So the weight there is raised by RIM_WEIGHT times
itself, which decays over RIM_WIDTH lane spacings. Larger values draw the outer lanes nearer to the
edge, at the expense of the middle."""
GAP_BINS = 12
"""The bins of gaps over which the usual variance at each gap is averaged. More follow that curve
more closely, and make it noisier."""
LEAST_CONTRAST, WEIGHT_POWER = 3.0, 1.1
"""Weights within about a factor of LEAST_CONTRAST of the mean are evened out, and the others are
raised to WEIGHT_POWER. A lower first or a higher second value crowds more lanes onto rough ground,
but also chases the noise in the roughness that wide lanes show."""
UNSOUNDED = 4.0
"""A variance of this many times that of the ground around is taken for a gap, even on the track, as
where the sensor was silent. A smaller value goes back to more such places, and mistakes more rough
ground for them."""


@kernel
def gap_variance(gap: Gap, length: float) -> Gap:
    """Return the map's variance at `gap` metres from a line of samples.

    It is in m²: the variance of a position error that would harm the map as much. It grows with the
    cube of the gap, as for a Matérn field, and beyond the length scale `length` in proportion.
    """
    return gap**3 * length / (2.0 * (length**2 + gap**2))


class GapModel:
    """The variance over `area`, for lanes about `spacing` m apart and a length scale of `length` m.

    `chart` is the latest map, or None, and `fresh` (n, 2) are the places sampled since it was made.
    Routes are scored at `points` (m, 2), which fill the area evenly and at present have the `gaps`
    (m,), in metres.
    """

    def __init__(
        self, area: Area, spacing: float, length: float, chart: Chart | None, fresh: Array
    ) -> None:
        self.area, self.spacing, self.length, self._chart = area, spacing, length, chart
        x_min, y_min, x_max, y_max = area.shape.bounds
        self.side = side = area.side
        region = (x_min - spacing, x_max + spacing, y_min - spacing, y_max + spacing)
        fine = NodeGrid.over(region, max(spacing / GAP_NODES, side / MOST_GAP_NODES))
        coarse = NodeGrid.over(region, max(spacing / WEIGHT_NODES, side / MOST_WEIGHT_NODES))
        is_inside = area.contains(coarse.nodes)
        distances = ndimage.distance_transform_edt(is_inside, coarse.steps[::-1])
        weights = 1.0 + RIM_WEIGHT * np.exp(-distances / (RIM_WIDTH * spacing))
        self._fresh = fine.distances_to(fresh, side)
        self._charted = fine.distances_to(chart.sounded if chart else fresh[:0], side)
        self._unsounded = coarse
        if chart and len(chart.sounded) and is_inside.sum() > GAP_BINS:
            rough, unsounded = self._roughness(chart.std, coarse, is_inside)
            weights, self._unsounded = weights * rough, coarse.of(unsounded)
        self._weights = coarse.of(weights)

        self.points = _scatter(area, POINTS_PER_SQUARE * area.shape.area / spacing**2)
        self.gaps = self.gap(self.points)
        self._shares = self._weights(self.points) / len(self.points)

    def weight(self, points: Array) -> Array:
        """Return the weight (...) at `points` (..., 2), which is 0 outside the area."""
        return self._weights(points) * self.area.contains(points)

    def gap(self, points: Array) -> Array:
        """Return the metres from each of `points` (..., 2) to the nearest sample."""
        charted = np.maximum(self._charted(points), self._unsounded(points))
        return np.asarray(np.minimum(charted, self._fresh(points)))

    def after(self, line: Line, gaps: Array | None = None) -> Array:
        """Return the gaps (m,) that are left after sampling along `line`.

        It starts from `gaps` (m,), or by default from the present ones.
        """
        return np.asarray(
            np.minimum(self.gaps if gaps is None else gaps, line.distances(self.points))
        )

    def cost(self, gaps: Array) -> float:
        """Return the mean of weight × gap_variance over the area, in m², for these `gaps` (m,)."""
        return float(self._shares @ gap_variance(gaps, self.length))

    def cost_and_slope(self, corners: Array) -> tuple[float, Array]:
        """Return the `cost` after sampling along `corners` (n, 2), and its derivative by them."""
        x, y = self.points.T.copy()
        return _cost_and_slope(corners, x, y, self.gaps, self._shares, self.length)

    def charted(self) -> tuple[float, float]:
        """Return the chart's rms `std` over the area, and the 99th percentile of its gaps.

        With no chart, the first is infinite. The second is in metres.
        """
        variance = np.mean(self._chart.std(self.points) ** 2) if self._chart else math.inf
        return math.sqrt(variance), float(np.quantile(self._charted(self.points), 0.99))

    def error(self, gaps: Array, amplitude: float) -> float:
        """Return about what rms `std` the map would have with these `gaps` (m,).

        The chart's variance at each point shrinks with its gap, down to the variance on the track.
        With no chart, the field is taken to have the standard deviation `amplitude`.
        """
        before, variances = (np.full(len(gaps), each) for each in (self.side, amplitude**2))
        floor = np.zeros(len(gaps))
        if self._chart:
            before, variances = self._charted(self.points), self._chart.std(self.points) ** 2
            floor = np.minimum(variances, np.median(variances[before <= np.quantile(before, 0.02)]))
        then, now = (gap_variance(np.minimum(g, self.length), self.length) for g in (before, gaps))
        kept = np.minimum((now + 1e-12) / (then + 1e-12), 1.0)
        return math.sqrt(np.mean(floor + (variances - floor) * kept))

    def _roughness(self, std: NodeGrid, grid: NodeGrid, is_inside: Mask) -> tuple[Array, Array]:
        """Return the weight at each node of `grid`, and the least gap that its variance implies.

        Both come from the excess of the log variance over what is usual at the same gap.
        """
        gaps, logs = self._charted(grid.nodes), 2.0 * np.log(std(grid.nodes) + 1e-30)
        groups = np.array_split(np.argsort(gaps[is_inside]), GAP_BINS)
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
        belief = -np.expm1(-np.square(contrast / math.log(LEAST_CONTRAST)))
        weights = np.exp(WEIGHT_POWER * belief * contrast)
        return weights / weights[is_inside].mean(), shown


@kernel
def _cost_and_slope(
    corners: Array, x: Array, y: Array, gaps: Array, shares: Array, length: float
) -> tuple[float, Array]:
    """Return Σ shares × gap_variance at the points (x, y), and its derivative by `corners`.

    A point that is nearer to a leg than its gap pulls the two corners of the nearest leg.
    """
    least, nearest = gaps**2, np.full(len(x), -1)
    for k in range(len(corners) - 1):
        x0, y0 = corners[k, 0], corners[k, 1]
        dx, dy = corners[k + 1, 0] - x0, corners[k + 1, 1] - y0
        inverse = 1.0 / max(dx * dx + dy * dy, 1e-300)
        for i in range(len(x)):
            along = min(max(((x[i] - x0) * dx + (y[i] - y0) * dy) * inverse, 0.0), 1.0)
            square = (x[i] - x0 - along * dx) ** 2 + (y[i] - y0 - along * dy) ** 2
            nearest[i] = k if square < least[i] else nearest[i]
            least[i] = min(square, least[i])
    cost, slope = 0.0, np.zeros_like(corners)
    for i, k in enumerate(nearest):
        gap = math.sqrt(least[i])
        cost += shares[i] * gap_variance(gap, length)
        if k >= 0:
            x0, y0 = x[i] - corners[k, 0], y[i] - corners[k, 1]
            dx, dy = corners[k + 1, 0] - corners[k, 0], corners[k + 1, 1] - corners[k, 1]
            along = min(max((x0 * dx + y0 * dy) / max(dx * dx + dy * dy, 1e-300), 0.0), 1.0)
            # The derivative of gap_variance, over the gap.
            pull = gap * length * (3.0 * length**2 + gap**2) / (2.0 * (length**2 + gap**2) ** 2)
            for corner, part in ((k, 1.0 - along), (k + 1, along)):
                slope[corner, 0] -= shares[i] * pull * part * (x0 - along * dx)
                slope[corner, 1] -= shares[i] * pull * part * (y0 - along * dy)
    return cost, slope


def _scatter(area: Area, count: float) -> Array:
    """Return about `count` points that fill `area` evenly, in no rows that lanes could match."""
    low, high = np.reshape(area.shape.bounds, (2, 2))
    drawn = (
        np.clip(count, FEWEST_SCORED_POINTS, MOST_SCORED_POINTS)
        * np.prod(high - low)
        / area.shape.area
    )
    shares = (np.arange(min(int(drawn), 20 * MOST_SCORED_POINTS))[:, None] * PLASTIC + 0.5) % 1.0
    points = low + (high - low) * shares
    return np.vstack([points[area.contains(points)], area.shape.point_on_surface().coords])
