"""The best parallel lanes in one direction, at a given price for each metre of them.

In the lanes' own frame, the area is a raster whose rows run along them. A lane's gain is the
variance that it removes. The gain between two neighbouring lanes depends on no others, so dynamic
programming finds exactly the rows whose gain exceeds their price by the most. The area may be cut
across the lanes into strips, each with its own rows, and stretches that gain too little for their
price are left out.
"""

import math

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.route.free_space import clipped
from online_wiener.planning.survey.route.gap_model import RIM_WIDTH, GapModel, gap_variance

ROWS_PER_LANE, MOST_LANE_ROWS = 12, 640
"""The raster's rows for each lane spacing, and in all. More place the lanes more finely, and take
longer."""
COLUMNS_PER_LANE, FEWEST_COLUMNS, MOST_COLUMNS = 2, 12, 48
"""The raster's columns for each lane spacing, and their bounds. More place the ends of lanes more
finely, and take longer."""
GAIN_ROWS = 64
"""A lane's gain is counted up to this many rows to each side. More value a lone lane on empty
ground more truly, and take longer."""
SHORTEST_LANE = 0.8
"""A lane of fewer spacings than this is dropped. A larger value saves turns, and leaves more small
gaps."""
LANE_END_COST = 1.5
"""To begin or end a lane costs as much as this many spacings of lane. A larger value gives fewer
and longer lanes, which also cross ground that needs none."""


class Lanes:
    """Chooses lanes within `room` that run at `angle` radians anticlockwise from east.

    `gap_model` gives the variance to be removed, and `before` is the part of the route that is
    already fixed, whose samples count as taken. Each of the `strips` chooses its own rows.
    """

    def __init__(
        self, gap_model: GapModel, room: Area, before: Line, angle: float, strips: int
    ) -> None:
        self._gap_model, self._room, spacing = gap_model, room, gap_model.spacing
        cos, sin = math.cos(angle), math.sin(angle)
        self._axes = np.array([[cos, sin], [-sin, cos]])
        outline = np.vstack(gap_model.area.rings) @ self._axes.T
        low, sides = outline.min(axis=0), np.ptp(outline, axis=0)
        columns = np.clip(COLUMNS_PER_LANE * sides[0] / spacing, FEWEST_COLUMNS, MOST_COLUMNS)
        rows = np.clip(ROWS_PER_LANE * sides[1] / spacing, 2 * ROWS_PER_LANE, MOST_LANE_ROWS)
        counts = np.array([strips * math.ceil(columns / strips), math.ceil(rows)])
        self._low, self._steps = low, sides / counts
        cells = np.moveaxis(np.indices(counts[::-1].tolist())[::-1], 0, -1)
        points = (low + (cells + 0.5) * self._steps) @ self._axes
        since = before.distances(points.reshape(-1, 2)).reshape(points.shape[:2])
        gaps = np.minimum(np.minimum(gap_model.gap(points), since), GAIN_ROWS * self._steps[1])
        self._weights, self._now = gap_model.weight(points), gap_variance(gaps, gap_model.length)
        self._is_open = room.contains(points)
        beside = self._steps[0] * _columns_to(self._is_open)
        self._strips = np.split(np.arange(counts[0]), strips)
        layers = np.stack([self._weights, self._now, beside])
        parts = (np.ascontiguousarray(layers[..., strip]) for strip in self._strips)
        self._gains = [_gains(part, self._steps[1], gap_model.length) for part in parts]

    @property
    def highest_price(self) -> float:
        """A price so high that no lane pays for itself."""
        return max(float(gains[:, :, -1].sum(axis=0).max()) for gains in self._gains) + 1e-300

    def choose(self, price: float, least_return: float) -> Mask:
        """Return the cells (rows, columns) that the best lanes pass, if each cell costs `price`.

        A stretch of a chosen row is left out if it gains less than `least_return` times its price.
        """
        chosen = np.zeros_like(self._is_open)
        ends = LANE_END_COST * self._gap_model.spacing / self._steps[0]
        for strip, gains in zip(self._strips, self._gains, strict=True):
            lengths = self._is_open[:, strip].sum(axis=1)
            rows = _best_rows(gains, np.where(lengths, price * (lengths + ends / 2), np.inf))
            chosen[np.ix_(rows, strip)] = True
        chosen &= self._is_open
        step, length = self._steps[1], self._gap_model.length
        _trim(chosen, self._weights, self._now, least_return * price, ends, step, length)
        return chosen

    def length(self, chosen: Mask) -> float:
        """Return about how many metres the lanes on the `chosen` cells take, with their turns."""
        turns = len(_runs(chosen)[0]) * self._gap_model.spacing
        return float(chosen.sum() * self._steps[0] + turns)

    def segments(self, chosen: Mask) -> tuple[Array, Indices]:
        """Return the lanes (n, 2, 2) along the `chosen` cells, and the rank (n,) of each one's row.

        The rows that have lanes are ranked 0, 1, 2 and so on across the area.
        """
        rows, first, last = _runs(chosen)
        # A lane that ends at the last open cell goes on to the edge itself.
        is_open = np.pad(self._is_open, ((0, 0), (1, 1)))
        columns = np.column_stack(
            [first - 1.0 * ~is_open[rows, first], last + 1.0 * ~is_open[rows, last + 1]]
        )
        cells = np.stack(np.broadcast_arrays(columns, rows[:, None] + 0.5), axis=-1)
        lanes, source = clipped((self._low + cells * self._steps) @ self._axes, self._room)
        shortest = SHORTEST_LANE * self._gap_model.spacing
        is_long = np.linalg.norm(lanes[:, 1] - lanes[:, 0], axis=1) > shortest
        lanes, source = lanes[is_long | ~is_long.any()], source[is_long | ~is_long.any()]
        along = self._axes[0] * np.sign(np.diff(lanes, axis=1) @ self._axes[0])[..., None]
        distances = self._gap_model.area.signed_distances(lanes.reshape(-1, 2))[0].reshape(-1, 2, 1)
        # The turn at a lane's end maps the rim as a lane along it would.
        cuts = np.clip(RIM_WIDTH * self._gap_model.spacing - distances, 0.0, None)
        cuts = np.minimum(cuts, np.linalg.norm(np.diff(lanes, axis=1), axis=2, keepdims=True) / 3)
        ranks = np.unique(rows, return_inverse=True)[1]
        return lanes + cuts * along * [[1.0], [-1.0]], ranks[source]


def _runs(chosen: Mask) -> tuple[Indices, Indices, Indices]:
    """Return the row of each run of cells, its first column, and the one after its last."""
    rows, edges = np.nonzero(np.diff(chosen, axis=1, prepend=False, append=False))
    return rows[::2], edges[::2], edges[1::2]


def _columns_to(is_open: Mask) -> Array:
    """Return the distance, in columns, from each cell to the nearest open cell in its row."""
    columns = np.arange(is_open.shape[1])
    behind = np.maximum.accumulate(np.where(is_open, columns, -1e6), axis=1)
    ahead = np.minimum.accumulate(np.where(is_open, columns, 1e6)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.minimum(columns - behind, ahead - columns))


@kernel
def _gains(cells: Array, step: float, length: float) -> Array:
    """Return [side, i, k]: what a lane on row i gains within k rows below it, or above it.

    `cells` (3, rows, columns) holds each cell's weight, its `gap_variance` so far, and the metres
    to open water in its row. `step` is the metres between rows, and `length` the length scale.
    """
    weights, now, beside = cells[0], cells[1], cells[2]
    count, columns = weights.shape
    gains = np.zeros((2, count, GAIN_ROWS + 1))
    for i in range(count):
        for k in range(GAIN_ROWS + 1):
            on_lane = gap_variance(k * step, length)
            for side in range(2):
                row, gain = i + (2 * side - 1) * k, 0.0
                for c in range(columns if 0 <= row < count and (k or side) else 0):
                    then = on_lane
                    if beside[i, c] > 0.0 and weights[row, c] > 0.0:
                        then = gap_variance(math.hypot(k * step, beside[i, c]), length)
                    gain += weights[row, c] * max(now[row, c] - then, 0.0)
                gains[side, i, k] = gain + (gains[side, i, k - 1] if k else 0.0)
    return gains


@kernel
def _best_rows(gains: Array, prices: Array) -> Mask:
    """Return the rows whose total gain exceeds their `prices` by the most (dynamic programming)."""
    count = len(prices)
    best, previous = np.empty(count), np.empty(count, np.int64)
    far_total, far_row = 0.0, -1  # of lanes too far below to share any row with this one
    for j in range(count + 2 * GAIN_ROWS + 1):
        i = j - 2 * GAIN_ROWS - 1
        if i >= 0 and best[i] + gains[1, i, GAIN_ROWS] > far_total:
            far_total, far_row = best[i] + gains[1, i, GAIN_ROWS], i
        if j < count:
            best[j], previous[j] = far_total + gains[0, j, GAIN_ROWS], far_row
            for i in range(max(j - 2 * GAIN_ROWS, 0), j):
                total = best[i] + gains[1, i, (j - i) // 2] + gains[0, j, (j - i - 1) // 2]
                if total > best[j]:
                    best[j], previous[j] = total, i
            best[j] -= prices[j]
    rows = np.zeros(count, np.bool_)
    while far_row >= 0:
        rows[far_row], far_row = True, previous[far_row]
    return rows


@kernel
def _trim(
    chosen: Mask, weights: Array, now: Array, price: float, ends: float, step: float, length: float
) -> None:
    """Keep, of each row in turn, the runs of cells that gain most beyond their `price` (Viterbi).

    To begin or end a run within a row costs as much as `ends` cells. `chosen` is changed in place.
    """
    count, columns = chosen.shape
    totals, stays = np.zeros(2), np.zeros((columns, 2), np.bool_)
    for i in range(count):
        if not chosen[i].any():
            continue
        totals[:] = 0.0  # the most that the cells so far earn, if the last is off or on
        for c in range(columns):
            off, on = totals
            change = ends * price if c and chosen[i, c - 1] and chosen[i, c] else 0.0
            stays[c, 0], stays[c, 1] = off >= on - change, on >= off - change
            earned = _earned(chosen[:, c], weights[:, c], now[:, c], i, step, length) - price
            totals[0] = max(off, on - change)
            totals[1] = max(on, off - change) + earned if chosen[i, c] else -1e300
        state = int(totals[1] > totals[0])
        for c in range(columns - 1, -1, -1):
            chosen[i, c] = state
            state = state if stays[c, state] else 1 - state


@kernel
def _earned(chosen: Mask, weights: Array, now: Array, i: int, step: float, length: float) -> float:
    """Return what row i gains in one column, beside the nearest other lanes in it."""
    below, above = i - 1, i + 1
    while below >= max(i - 2 * GAIN_ROWS, 0) and not chosen[below]:
        below -= 1
    while above < min(i + 2 * GAIN_ROWS, len(chosen)) and not chosen[above]:
        above += 1
    below = below if below >= 0 else i - 2 * GAIN_ROWS
    above = above if above < len(chosen) else i + 2 * GAIN_ROWS
    gain = 0.0
    for row in range(max((below + i) // 2, 0), min((above + i) // 2 + 1, len(chosen))):
        without = min(now[row], gap_variance(min(row - below, above - row) * step, length))
        gain += weights[row] * max(without - gap_variance(abs(row - i) * step, length), 0.0)
    return gain
