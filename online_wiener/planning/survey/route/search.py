"""The best route for what is left of a mission, among patterns of lanes.

On new ground every third lane is run first. That gives a whole map early, and shows where the
ground is rough before the other lanes are placed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from online_wiener.core.validation import Array, Indices
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.route.chart import Chart, Raster
from online_wiener.planning.survey.route.drift import Drift, frame
from online_wiener.planning.survey.route.lanes import Lanes
from online_wiener.planning.survey.route.needs import Needs
from online_wiener.planning.survey.route.route import Allowance, Route, join, within
from online_wiener.planning.survey.route.tour import eased, tour
from online_wiener.planning.survey.route.waters import Waters

COARSE, FEWEST_ROWS = 3, 5
"""One row in so many is run first, if there are so many rows."""
NEW_GROUND = 0.15
"""Ground is new if its lines so far are at most this share of those that it will have."""
EARLY = 0.1
"""What the logarithm of the cost at half time counts, beside that of the cost at the end."""
TURNING = 3.0
"""What a share of all lines that is lost in turns adds to the logarithm of the cost."""
LOYALTY, LOYALTY_ADRIFT = 0.02, 0.2
"""The share by which a route must beat the present one. Less would change course for noise, and
under drift would put the lanes off again and again for one more crossing."""
DRIFT_HARM = 0.5
"""What the track's variance counts beside that of the gaps. More buys crossings with lanes."""
FRAME = 0.4
"""The largest share of the allowance that a round of the edge may take."""
THRIFTS = (0.15, 1.0)
SHORTEST_STRIP = 5.0
"""In lane spacings."""
WORK, PATTERN_WORK = 50, 1.5
"""In lanes put in order: what a unit of effort buys, and what laying out a pattern costs for each
lane across the area. So a plan takes about as long over kilometres as over a pond."""
FITS, PRICE_STEPS, PRICE_RANGE = 2, 14, 25.0
"""Rounds of fitting lanes to the budget; and in each, bisections of so wide a log price."""
GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


@dataclass(frozen=True, eq=False)
class Task:
    """All that a plan depends on. It shares nothing that changes, so a thread may work on it."""

    area: Area
    region: tuple[float, ...]
    clearance: float
    turn_radius: float
    length_scale: float
    position: Array
    allowance: Allowance
    home: Array | None = None
    chart: Chart | None = None
    fresh: Array = field(default_factory=lambda: np.empty((0, 2)))
    """The places sampled since the chart was made."""
    drift: Drift | None = None
    ahead: Array = field(default_factory=lambda: np.empty((0, 2, 2)))
    """The lanes that are left of the present route."""
    committed: int = 0
    coarse: int = 0
    """How many of them every new route begins with, and how many are of the coarse sweep."""
    half_time: float = 0.5
    """The share of the allowance at which half the mission is over."""
    effort: int = 0
    """How hard to seek a better route. With 0, the present route is only mended."""
    number: int = 0
    """Of the search. Each tries other patterns."""


class Pattern(NamedTuple):
    """Lanes at an `angle`, in so many `strips`, with the `thrift` of `Lanes.choose`."""

    angle: float
    strips: int
    thrift: float


class Outcome(NamedTuple):
    """A `route`, with its `chart`'s rms `error` and `widest_gap` over the ground in reach.

    `gain` is the share of the map's variance that it should remove, or 1 if it is only mended.
    `reach` is the share of the task's ground that is in reach.
    """

    route: Route
    gain: float
    chart: Chart | None
    error: float
    widest_gap: float
    reach: float


def search(task: Task) -> Outcome:
    """Return the best route that the task's effort finds."""
    found = Search(task)
    route, needs, gain = found.best(), found.needs, 1.0
    if task.effort:
        gain -= needs.cost(needs.after(route.line)) / (needs.cost(needs.gaps) + 1e-300)
    reach = needs.area.shape.area / task.area.within(task.region).shape.area
    return Outcome(route, gain, task.chart, *needs.charted(), reach)


class Search:
    """The `needs` of a task, and the `best` route for them."""

    def __init__(self, task: Task) -> None:
        self._task, self._waters = task, Waters(task.area, task.clearance, task.position)
        ground = self._waters.ground(task.region)
        self._sounded = np.vstack([task.chart.sounded, task.fresh]) if task.chart else task.fresh
        self._existing = line_length(ground, self._sounded)
        side = math.sqrt(ground.shape.area)
        self._lines = task.allowance.reach + self._existing + side
        spacing = side**2 / self._lines
        self.needs = Needs(ground, spacing, task.length_scale, task.chart, task.fresh)
        self._wide = self._waters.wide(task.turn_radius)
        self._home = None if task.home is None else self._waters.nearest(task.home)
        self._ahead, source = self._waters.mended(task.ahead)
        self._prefix = self._ahead[source < task.committed]
        self._coarse = int((source < task.coarse).sum())
        self._before = join(task.position, self._prefix, self._waters).line
        is_bare = self._existing <= NEW_GROUND * self._lines
        self._is_new = is_bare and bool(task.drift or not self._coarse)
        if task.drift and task.effort and is_bare:
            self._begin_with_frame(task.drift.past)

    def best(self) -> Route:
        """Return the present route, mended, or a better one."""
        task = self._task
        best = self._route(self._ahead, self._coarse)[0]
        if task.effort == 0 or task.allowance.shares(self._before)[-1] >= 1.0:
            return best
        has_route = len(self._ahead) > len(self._prefix)
        least = self._score(best) - (LOYALTY_ADRIFT if task.drift else LOYALTY) * has_route
        work = float(WORK * task.effort)
        for pattern in self._patterns(task.number, has_route):
            work -= PATTERN_WORK * (10.0 + self.needs.side / self.needs.spacing)
            for route in self._fitted(pattern):
                work -= len(route.spans)
                if (score := self._score(route)) < least:
                    best, least = route, score
            if work <= 0.0:
                break
        return best

    def _begin_with_frame(self, past: Line) -> None:
        """Commit a vehicle that drifts to a round of the edge, if the allowance has room for it.

        It then passes the edge while its error still lets it go near, closes a loop, and lays a
        line to which the ends of all later lanes are tied.
        """
        known = Line(np.vstack([past.corners, self._before.corners]))
        lanes = np.vstack([self._prefix, frame(self._wide, known, self.needs.spacing)])
        line = join(self._task.position, lanes, self._waters).line
        if len(lanes) > len(self._prefix) and self._task.allowance.shares(line)[-1] < FRAME:
            self._ahead = self._prefix = lanes
            self._before, self._coarse, self._is_new = line, len(lanes), False

    def _score(self, route: Route) -> float:
        """Return the logarithm of the map's mean variance after `route`, and some of it earlier."""
        task, needs, line = self._task, self.needs, route.line
        half = float(np.interp(task.half_time, task.allowance.shares(line), line.marks))
        early = needs.after(line.between(0.0, half))
        cost = needs.cost(needs.after(line.between(half, line.length), early))
        if task.drift:
            track, variances = task.drift.variances(line, needs.spacing)
            nearest = KDTree(track).query(needs.points[:: len(needs.points) // 1000 + 1])[1]
            cost += DRIFT_HARM * float(variances[nearest].mean())
        turning = TURNING * task.turn_radius * line.sharpness / self._lines
        return math.log(cost + 1e-300) + EARLY * math.log(needs.cost(early) + 1e-300) + turning

    def _patterns(self, number: int, has_route: bool) -> Iterator[Pattern]:
        """Yield patterns for ever: the likeliest first, and others that differ by `number`."""
        outline = np.array(self.needs.area.shape.minimum_rotated_rectangle.exterior.coords)
        sides = sorted(np.diff(outline[:3], axis=0) @ [1.0, 1j], key=abs, reverse=True)
        angles = [float(np.angle(side)) for side in sides]
        if self._is_new:
            edges = np.vstack([np.diff(ring, axis=0) for ring in self.needs.area.rings]) @ [1, 1j]
            angles += np.angle(edges[np.argsort(-np.abs(edges))[:4]]).tolist()
            angles = list({round(a % math.pi, 3) % 3.142: a for a in angles}.values())
            others = (math.pi * (k * GOLDEN % 1.0) for k in count(3 * number + 1))
            yield from (Pattern(a, 1, THRIFTS[0]) for a in angles)
            yield from (Pattern(a, 1, THRIFTS[0]) for a in others)
        run = np.vstack([self._sounded, self._before.at(np.linspace(0, self._before.length, 999))])
        along = grain(run, self.needs.spacing, angles[0])
        most = max(int(self.needs.side / (SHORTEST_STRIP * self.needs.spacing)), 1)
        for k in count(3 * number * has_route):
            strips = round(most ** (k // 2 * GOLDEN % 1.0))
            angle = (along, along, along, angles[k // 4 % 2] if k % 16 < 8 else k * GOLDEN)[k % 4]
            yield Pattern(angle, strips, THRIFTS[(k + k // 4) % 2])

    def _fitted(self, pattern: Pattern) -> Iterator[Route]:
        """Yield routes of one pattern, with lanes for just under and just over the allowance."""
        task, seen = self._task, set()
        lanes = Lanes(self.needs, self._wide, self._before, pattern.angle, pattern.strips)
        spent = float(task.allowance.shares(self._before)[-1])
        wanted = (1.0 - spent) * task.allowance.reach
        for _ in range(FITS):
            low = high = math.log(lanes.highest_price)
            low -= PRICE_RANGE
            for _ in range(PRICE_STEPS):
                middle = (low + high) / 2
                is_long = lanes.length(lanes.choose(math.exp(middle), pattern.thrift)) > wanted
                low, high = (middle, high) if is_long else (low, middle)
            for price in (high, low):
                chosen = lanes.choose(math.exp(price), pattern.thrift)
                if chosen.any() and chosen.tobytes() not in seen:
                    seen.add(chosen.tobytes())
                    for order, coarse in self._orders(*lanes.segments(chosen)):
                        route, share = self._route(order, coarse)
                        wanted = lanes.length(chosen) * (1.0 - spent) / max(share - spent, 1e-9)
                        yield route

    def _orders(self, lanes: Array, ranks: Indices) -> Iterator[tuple[Array, int]]:
        """Yield orders in which to run `lanes` after the prefix, and how many are then coarse."""
        waters, radius, prefix = self._waters, self._task.turn_radius, self._prefix
        start = self._before.corners[-1]
        if not self._is_new or ranks.max(initial=0) + 1 < FEWEST_ROWS:
            yield np.vstack([prefix, tour(lanes, start, self._home, waters, radius)]), self._coarse
            if self._task.drift:
                tie = self._tie()
                rest = tour(lanes, tie[0, 1], self._home, waters, radius)
                yield np.vstack([prefix, tie, rest]), self._coarse
            return
        middle = ranks.max() % COARSE / 2
        for offset in {math.floor(middle), math.ceil(middle), 1}:
            is_first = ranks % COARSE == offset
            first = tour(lanes[is_first], start, None, waters, radius)
            first = np.vstack([prefix, first]) if len(prefix) else eased(first, start, radius)
            for head in [first, np.vstack([first, self._tie()])] if self._task.drift else [first]:
                rest = tour(lanes[~is_first], head[-1, 1], self._home, waters, radius)
                yield np.vstack([head, rest]), len(head)

    def _tie(self) -> Array:
        """Return a short lane over the ground whose position is best known."""
        assert self._task.drift
        past = self._task.drift.past
        return np.array(
            [[self._waters.nearest(past.at(k * self.needs.spacing)) for k in (0, 0.01)]]
        )

    def _route(self, lanes: Array, coarse: int) -> tuple[Route, float]:
        task = self._task
        whole = join(task.position, lanes, self._waters, coarse)
        return within(whole, task.allowance, self._home, self._waters, math.pi * task.turn_radius)


def line_length(ground: Area, sounded: Array) -> float:
    """Return the length of even lanes that would leave the same mean gap as the points do."""
    x_min, y_min, x_max, y_max = ground.shape.bounds
    side = max(x_max - x_min, y_max - y_min)
    grid = Raster.over((x_min, x_max, y_min, y_max), side / 255)
    gaps = grid.distances_to(sounded, math.inf).values[ground.contains(grid.nodes)]
    return float(ground.shape.area / (4.0 * gaps.mean() + side / 255)) if gaps.size else 0.0


def grain(track: Array, spacing: float, otherwise: float) -> float:
    """Return the direction in which most of a `track` (n, 2) runs, as an angle from east."""
    line = Line(track)
    chords = np.diff(line.at(np.arange(0.0, line.length, 2.0 * spacing)), axis=0) @ [1.0, 1j]
    if len(chords) < 2:
        return otherwise
    doubled = 2.0 * np.angle(chords)
    trials = np.linspace(0.0, 2.0 * np.pi, 72, endpoint=False)
    near = np.cos(doubled - trials[:, None]) > 0.94
    best = near[near.sum(axis=1).argmax()]
    return float(np.angle(np.sum(np.square(chords[best])))) / 2.0
