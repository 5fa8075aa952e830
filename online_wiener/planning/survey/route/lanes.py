"""The best parallel lanes in one direction, at a given price for each metre of them.

In the lanes' own frame the area is a raster of rows along them. What two neighbouring lanes gain
between them depends on no others, so dynamic programming finds the best rows exactly. Strips across
the lanes may each have their own rows, and stretches that do not earn their price are left out.
"""

import math

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.route.needs import RIM, Needs, growth
from online_wiener.planning.survey.route.waters import clipped

ROWS_PER_LANE, MOST_ROWS = 12, 640
COLUMNS_PER_LANE, FEWEST_COLUMNS, MOST_COLUMNS = 2, 12, 48
REACH = 64
"""In rows: how far to each side a lane counts as a gain."""
SHORTEST = 0.8
"""In spacings. A shorter lane is not worth its turns."""
BREAK = 1.5
"""In spacings: the length of lane whose price it costs to begin or end one."""


class Lanes:
    """Lanes at `angle` from east within `room`, in so many `strips`, after the line `before`."""

    def __init__(self, needs: Needs, room: Area, before: Line, angle: float, strips: int) -> None:
        self._needs, self._room, spacing = needs, room, needs.spacing
        cos, sin = math.cos(angle), math.sin(angle)
        self._axes = np.array([[cos, sin], [-sin, cos]])
        outline = np.vstack(needs.area.rings) @ self._axes.T
        low, sides = outline.min(axis=0), np.ptp(outline, axis=0)
        columns = np.clip(COLUMNS_PER_LANE * sides[0] / spacing, FEWEST_COLUMNS, MOST_COLUMNS)
        rows = np.clip(ROWS_PER_LANE * sides[1] / spacing, 2 * ROWS_PER_LANE, MOST_ROWS)
        counts = np.array([strips * math.ceil(columns / strips), math.ceil(rows)])
        self._low, self._steps = low, sides / counts
        cells = np.moveaxis(np.indices(counts[::-1].tolist())[::-1], 0, -1)
        points = (low + (cells + 0.5) * self._steps) @ self._axes
        since = before.distances(points.reshape(-1, 2)).reshape(points.shape[:2])
        gaps = np.minimum(np.minimum(needs.gap(points), since), REACH * self._steps[1])
        self._weights, self._now = needs.weight(points), growth(gaps, needs.length)
        self._is_open = room.contains(points)
        beside = self._steps[0] * _columns_to(self._is_open)
        self._strips = np.split(np.arange(counts[0]), strips)
        layers = np.stack([self._weights, self._now, beside])
        parts = (np.ascontiguousarray(layers[..., strip]) for strip in self._strips)
        self._gains = [_gains(part, self._steps[1], needs.length) for part in parts]

    @property
    def highest_price(self) -> float:
        """One at which no lane is worth it."""
        return max(float(gains[:, :, -1].sum(axis=0).max()) for gains in self._gains) + 1e-300

    def choose(self, price: float, thrift: float) -> Mask:
        """Return the cells that lanes pass, if each costs `price`.

        A stretch is left out if it earns less than `thrift` times that.
        """
        chosen, ends = np.zeros_like(self._is_open), BREAK * self._needs.spacing / self._steps[0]
        for strip, gains in zip(self._strips, self._gains, strict=True):
            lengths = self._is_open[:, strip].sum(axis=1)
            rows = _best_rows(gains, np.where(lengths, price * (lengths + ends / 2), np.inf))
            chosen[np.ix_(rows, strip)] = True
        chosen &= self._is_open
        step, length = self._steps[1], self._needs.length
        _trim(chosen, self._weights, self._now, thrift * price, ends, step, length)
        return chosen

    def length(self, chosen: Mask) -> float:
        """Return about how long it is along these cells, with a turn for each lane."""
        return float(chosen.sum() * self._steps[0] + len(_runs(chosen)[0]) * self._needs.spacing)

    def segments(self, chosen: Mask) -> tuple[Array, Indices]:
        """Return the ends (n, 2, 2) of the lanes along these cells, and the rank of each's row."""
        rows, first, last = _runs(chosen)
        # A lane that ends at the last open cell goes on to the edge itself.
        is_open = np.pad(self._is_open, ((0, 0), (1, 1)))
        columns = np.column_stack(
            [first - 1.0 * ~is_open[rows, first], last + 1.0 * ~is_open[rows, last + 1]]
        )
        cells = np.stack(np.broadcast_arrays(columns, rows[:, None] + 0.5), axis=-1)
        lanes, source = clipped((self._low + cells * self._steps) @ self._axes, self._room)
        is_long = np.linalg.norm(lanes[:, 1] - lanes[:, 0], axis=1) > SHORTEST * self._needs.spacing
        lanes, source = lanes[is_long | ~is_long.any()], source[is_long | ~is_long.any()]
        along = self._axes[0] * np.sign(np.diff(lanes, axis=1) @ self._axes[0])[..., None]
        depths = self._needs.area.depth(lanes.reshape(-1, 2))[0].reshape(-1, 2, 1)
        # The turn at a lane's end maps the rim as a lane along it would.
        cuts = np.clip(RIM * self._needs.spacing - depths, 0.0, None)
        cuts = np.minimum(cuts, np.linalg.norm(np.diff(lanes, axis=1), axis=2, keepdims=True) / 3)
        ranks = np.unique(rows, return_inverse=True)[1]
        return lanes + cuts * along * [[1.0], [-1.0]], ranks[source]


def _runs(chosen: Mask) -> tuple[Indices, Indices, Indices]:
    """Return the row of each run of cells, its first column, and the one after its last."""
    rows, edges = np.nonzero(np.diff(chosen, axis=1, prepend=False, append=False))
    return rows[::2], edges[::2], edges[1::2]


def _columns_to(is_open: Mask) -> Array:
    """Return how many columns each cell lies from an open one of its row."""
    columns = np.arange(is_open.shape[1])
    behind = np.maximum.accumulate(np.where(is_open, columns, -1e6), axis=1)
    ahead = np.minimum.accumulate(np.where(is_open, columns, 1e6)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.minimum(columns - behind, ahead - columns))


@kernel
def _gains(cells: Array, step: float, length: float) -> Array:
    """Return [side, i, k]: what a lane on row i gains within k rows below it, or above it.

    `cells` holds each one's weight, its growth so far, and the metres to open water in its row.
    """
    weights, now, beside = cells[0], cells[1], cells[2]
    count, columns = weights.shape
    gains = np.zeros((2, count, REACH + 1))
    for i in range(count):
        for k in range(REACH + 1):
            on_lane = growth(k * step, length)
            for side in range(2):
                row, gain = i + (2 * side - 1) * k, 0.0
                for c in range(columns if 0 <= row < count and (k or side) else 0):
                    then = on_lane
                    if beside[i, c] > 0.0 and weights[row, c] > 0.0:
                        then = growth(math.hypot(k * step, beside[i, c]), length)
                    gain += weights[row, c] * max(now[row, c] - then, 0.0)
                gains[side, i, k] = gain + (gains[side, i, k - 1] if k else 0.0)
    return gains


@kernel
def _best_rows(gains: Array, prices: Array) -> Mask:
    """Return the rows whose gain exceeds their `prices` by the most."""
    count = len(prices)
    best, previous = np.empty(count), np.empty(count, np.int64)
    far_total, far_row = 0.0, -1  # of lanes too far below to share any row with this one
    for j in range(count + 2 * REACH + 1):
        i = j - 2 * REACH - 1
        if i >= 0 and best[i] + gains[1, i, REACH] > far_total:
            far_total, far_row = best[i] + gains[1, i, REACH], i
        if j < count:
            best[j], previous[j] = far_total + gains[0, j, REACH], far_row
            for i in range(max(j - 2 * REACH, 0), j):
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
    """Keep of each row in turn the runs that earn most, where a break costs `ends` cells."""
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
    while below >= max(i - 2 * REACH, 0) and not chosen[below]:
        below -= 1
    while above < min(i + 2 * REACH, len(chosen)) and not chosen[above]:
        above += 1
    below = below if below >= 0 else i - 2 * REACH
    above = above if above < len(chosen) else i + 2 * REACH
    gain = 0.0
    for row in range(max((below + i) // 2, 0), min((above + i) // 2 + 1, len(chosen))):
        without = min(now[row], growth(min(row - below, above - row) * step, length))
        gain += weights[row] * max(without - growth(abs(row - i) * step, length), 0.0)
    return gain
