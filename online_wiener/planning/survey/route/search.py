"""Searches patterns of lanes for the best route for what is left of a mission.

On new ground, some of the lanes are run first. That coarse sweep gives a whole map early, and shows
where the ground is rough before the other lanes are placed. The best drafts then have their corners
moved by the gradient of the score.
"""

import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from online_wiener.core.validation import Array, Indices
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.geometry.weave import most_lengthening
from online_wiener.planning.survey.route.corners import CornerScore
from online_wiener.planning.survey.route.drift import perimeter_lanes
from online_wiener.planning.survey.route.free_space import FreeSpace
from online_wiener.planning.survey.route.gap_model import GapModel
from online_wiener.planning.survey.route.lanes import Lanes
from online_wiener.planning.survey.route.route import HOME_RESERVE, Route, cut_to_allowance, join
from online_wiener.planning.survey.route.task import Outcome, Task
from online_wiener.planning.survey.route.tour import tour, with_lead_in
from online_wiener.planning.survey.route.track import line_length, main_direction

COARSE_SWEEPS = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 0, 1), (0, 1, 1, 0))
"""The rows of each coarse sweep that is tried, as a pattern that repeats. A sweep of pairs nests
with the way back, and so passes no ground twice, but leaves fewer lanes to follow the map."""
FEWEST_ROWS = 5
"""Fewer rows get no coarse sweep. A smaller value gives an early map to shorter missions too, which
spend a larger share on the ways between lanes."""
NEW_GROUND = 0.15
"""Ground gets a coarse sweep if its lines so far are at most this share of those that it will have.
A larger value also gives one to ground that has a rough map already."""
HALF_TIME_WEIGHT = 0.04
"""The weight of the log variance at half time, beside that at the end. A larger value favours a
good early map over the best final one."""
TURN_WEIGHT = 3.0
"""The score's penalty for the share of all lines that is lost in turns. A larger value favours long
straight lanes over those that fit the gaps best."""
HYSTERESIS, HYSTERESIS_ADRIFT = 0.05, 0.2
"""By how much a route's score, a log variance, must beat the present route's, with fixes and under
drift. Larger values pass up real gains. Smaller ones change course for noise, and under drift put
the lanes off again and again for one more crossing."""
DRIFT_WEIGHT = 0.5
"""The weight of the track's position variance beside the variance from the gaps. A larger value
spends more of the budget on crossings, and less on lanes."""
MOST_PERIMETER = 0.4
"""The largest share of the allowance that a round of the edge may take. A larger value gives that
round to shorter missions too, and leaves them less for lanes."""
LEAST_RETURNS = (0.15, 1.0)
"""The two values of `least_return` that are tried. The low one keeps lanes whole, and the high one
keeps only the stretches that pay their full price."""
SHORTEST_STRIP = 5.0
"""The least length of a strip along its lanes, in lane spacings. A smaller value fits the lanes to
smaller patches of rough ground, with more turns."""
WORK_PER_EFFORT, PATTERN_WORK = 50, 1.5
"""The search counts its work in lanes put in order, so that a plan takes about as long over
kilometres as over a pond. A unit of effort buys WORK_PER_EFFORT, and laying out a pattern costs
PATTERN_WORK for each lane across the area. More work tries more patterns, and takes longer."""
BUDGET_FITS, PRICE_STEPS, PRICE_RANGE = 2, 14, 25.0
"""The rounds of fitting a pattern to the allowance, the bisections of the price in each, and the
range of the log price that they search. More fit the allowance more closely, and take longer."""
FINALISTS_PER_EFFORT, DESCENT_ITERATIONS = 0.6, 50
"""How many drafts have their corners moved, for each unit of effort, and in how many iterations.
More find a better route, and take longer."""
MOST_EXCESS = 1.15
"""The largest share of the allowance that such a draft may take. A larger value tries more lanes,
which must be shortened more."""
MOST_DESCENDED = 60
"""The most lanes whose ends are moved. More serve larger surveys too, where the ends count for
less, at a cost in proportion."""
LENGTH_POWER = 3.0
"""The map's variance is taken to fall as this power of the length of all lines, weaves included. A
larger value favours drafts with fewer lanes and a wider weave."""
GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0
"""Multiples of the golden ratio, modulo 1, spread evenly however many are taken."""


class Pattern(NamedTuple):
    """Lanes at `angle` radians from east, in `strips` strips, with that `least_return`.

    `Lanes` and its `choose` say what the last two mean.
    """

    angle: float
    strips: int
    least_return: float


class Draft(NamedTuple):
    """The `route` that `lanes` give, of which the first are `coarse`, when cut to the allowance.

    Uncut, it would take that `share` of the allowance.
    """

    route: Route
    share: float
    lanes: Array
    coarse: int


def search(task: Task) -> Outcome:
    """Return the best route that the task's effort finds, and what its chart says of the map.

    Raises InputError if the clearance leaves no room, or none from which the region can be reached.
    """
    found = RouteSearch(task)
    return found.outcome(found.best(), is_repair=not task.effort)


class RouteSearch:
    """The search for one task. `gap_model` scores the routes, and `best` returns the winner.

    Every route begins with the same prefix: the lanes to which the vehicle is committed.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._space = task, FreeSpace(task.area, task.clearance, task.position)
        ground = self._space.ground(task.region)
        self._sounded = np.vstack([task.chart.sounded, task.fresh]) if task.chart else task.fresh
        self._existing = line_length(ground, self._sounded)
        side = math.sqrt(ground.shape.area)
        self._lines = task.allowance.reach + self._existing + side
        spacing = side**2 / self._lines
        self.gap_model = GapModel(ground, spacing, task.length_scale, task.chart, task.fresh)
        self._lengthening = most_lengthening(spacing, task.weave_radius)
        self._wide = self._space.wide(task.turn_radius)
        self._home = None if task.home is None else self._space.room.nearest(task.home)
        self._ahead, source = self._space.repaired(task.ahead)
        self._prefix = self._ahead[source < task.committed]
        self._coarse = int((source < task.coarse).sum())
        self._before = join(task.position, self._prefix, self._space).line
        is_bare = self._existing <= NEW_GROUND * self._lines
        self._is_new = is_bare and not (task.drift or self._coarse)
        if task.drift and task.effort and is_bare:
            self._begin_with_perimeter(task.drift.past)

    def best(self) -> Route:
        """Return the present route, repaired for the task's area and allowance, or a better one."""
        task = self._task
        best = self._route(self._ahead, self._coarse)[0]
        if task.effort == 0 or task.allowance.shares(self._before)[-1] >= 1.0:
            return best
        if has_route := len(self._ahead) > len(self._prefix):
            best = min(best, self._descended(self._ahead, self._coarse), key=self._score)
        least = self._score(best) - (HYSTERESIS_ADRIFT if task.drift else HYSTERESIS) * has_route
        drafts = list(self._drafts(has_route))
        routes = [draft.route for draft in drafts]
        hopeful = [d for d in drafts if d.share < MOST_EXCESS and len(d.lanes) <= MOST_DESCENDED]
        hopeful.sort(key=self._promise)
        for draft in hopeful[: math.ceil(FINALISTS_PER_EFFORT * task.effort)]:
            routes.append(self._descended(draft.lanes, draft.coarse))
        for route in routes:
            if (score := self._score(route)) < least:
                best, least = route, score
        return best

    def _drafts(self, has_route: bool) -> Iterator[Draft]:
        """Yield the routes of one pattern after another, until the task's effort is spent."""
        work = float(WORK_PER_EFFORT * self._task.effort)
        for pattern in self._patterns(self._task.number, has_route):
            work -= PATTERN_WORK * (10.0 + self.gap_model.side / self.gap_model.spacing)
            for draft in self._fitted(pattern):
                work -= len(draft.route.spans)
                yield draft
            if work <= 0.0:
                return

    def _promise(self, draft: Draft) -> float:
        """Return about what score `draft` would have if it were shrunk to fit the allowance."""
        whole = join(self._task.position, draft.lanes, self._space)
        excess = max(draft.share - 1.0, 0.0) * self._task.allowance.reach / self._lines
        return self._score(whole) + LENGTH_POWER * math.log1p(excess)

    def _descended(self, lanes: Array, coarse: int) -> Route:
        """Return the route of `lanes`, with the ends of all but the committed ones moved."""
        task, fixed = self._task, len(self._prefix)
        route, share = self._route(lanes, coarse)
        home = lanes[:0] if self._home is None else np.array([[self._home, self._home]])
        whole = join(task.position, np.vstack([lanes, home]), self._space)
        # A corner that repeats the one before has no leg, and so no direction.
        marks, distinct = np.unique(whole.line.marks, return_index=True)
        line = Line(whole.line.corners[distinct])
        ends = marks.searchsorted(whole.spans[: len(lanes)])
        free = np.setdiff1d(ends[fixed:], np.append(ends[:fixed], 0))
        if len(free) == 0 or len(lanes) > MOST_DESCENDED:
            return route
        shares = task.allowance.shares(line)
        score = CornerScore(
            self.gap_model,
            self._space.room,
            rates=np.maximum(np.diff(shares) / np.diff(marks), 1e-12),
            limit=1.0 - (share - shares[-1]),
            weavable=self._lengthening,
            weave_weight=LENGTH_POWER * task.allowance.reach / self._lines,
            half_time=task.half_time,
            half_time_weight=HALF_TIME_WEIGHT,
            turn_weight=TURN_WEIGHT * task.turn_radius / self._lines,
        )
        corners = score.descend(line.corners, free, DESCENT_ITERATIONS)
        moved, source = self._space.repaired(corners[ends])
        return self._route(moved, int((source < coarse).sum()))[0]

    def outcome(self, route: Route, is_repair: bool = False) -> Outcome:
        """Return `route` with what it gains, and with what the task's chart says of the map."""
        task, gap_model, gain = self._task, self.gap_model, 1.0
        if not is_repair:
            after = gap_model.cost(gap_model.after(route.line))
            gain -= after / (gap_model.cost(gap_model.gaps) + 1e-300)
        reachable = gap_model.area.shape.area / task.area.within(task.region).shape.area
        spare = self._spare(route)
        weave = task.weave.fitted(route.line, gap_model.spacing, task.weave_radius, spare)
        return Outcome(route, weave, gain, *gap_model.charted(), reachable)

    def _spare(self, route: Route) -> float:
        """Return the metres of the allowance that `route` leaves, and that a weave can spend."""
        task, allowance, line = self._task, self._task.allowance, route.line
        left = (1.0 - float(allowance.shares(line)[-1])) * allowance.reach
        if self._home is not None:
            way_home = line.length - route.spans.max(initial=0.0)
            left -= math.pi * task.turn_radius + (HOME_RESERVE - 1.0) * way_home
        return min(max(left, 0.0), self._lengthening * line.length)

    def _begin_with_perimeter(self, past: Line) -> None:
        """Start a drifting vehicle's route with a lap of the boundary, if the allowance covers it.

        Early on, its position is still accurate enough to go near the edge. The lap also closes a
        loop, and later lanes end on it, which corrects their drift.
        """
        known = Line(np.vstack([past.corners, self._before.corners]))
        perimeter = perimeter_lanes(self._wide, known, self.gap_model.spacing)
        lanes = np.vstack([self._prefix, perimeter])
        line = join(self._task.position, lanes, self._space).line
        if len(perimeter) and self._task.allowance.shares(line)[-1] < MOST_PERIMETER:
            self._ahead = self._prefix = lanes
            self._before, self._coarse, self._is_new = line, len(lanes), False

    def _score(self, route: Route) -> float:
        """Return the score of `route`, which is lower for a better one.

        It is the log of the map's mean variance at the end, with the position's under drift, plus
        smaller terms for the variance at half time, for turns, and for what a weave gains.
        """
        task, gap_model, line = self._task, self.gap_model, route.line
        half = float(np.interp(task.half_time, task.allowance.shares(line), line.marks))
        early = gap_model.after(line.between(0.0, half))
        cost = gap_model.cost(gap_model.after(line.between(half, line.length), early))
        if task.drift:
            track, variances = task.drift.variances(line, gap_model.spacing)
            nearest = KDTree(track).query(gap_model.points[:: len(gap_model.points) // 1000 + 1])[1]
            cost += DRIFT_WEIGHT * float(variances[nearest].mean())
        turning = TURN_WEIGHT * task.turn_radius * line.turning_loss / self._lines
        at_half_time = HALF_TIME_WEIGHT * math.log(gap_model.cost(early) + 1e-300)
        weaving = LENGTH_POWER * self._spare(route) / self._lines
        return math.log(cost + 1e-300) + at_half_time + turning - weaving

    def _patterns(self, number: int, has_route: bool) -> Iterator[Pattern]:
        """Yield lane patterns without end: the likeliest first, then others that `number` selects.

        On new ground, lanes run along the area's sides or its longest edges, or at any angle. Later
        they mostly run along the track so far.
        """
        ground = self.gap_model.area
        outline = np.array(ground.shape.minimum_rotated_rectangle.exterior.coords)
        sides = sorted(np.diff(outline[:3], axis=0) @ [1.0, 1j], key=abs, reverse=True)
        angles = [float(np.angle(side)) for side in sides]
        if self._is_new:
            edges = np.vstack([np.diff(ring, axis=0) for ring in ground.rings]) @ [1, 1j]
            angles += np.angle(edges[np.argsort(-np.abs(edges))[:4]]).tolist()
            angles = list({round(a % math.pi, 3) % 3.142: a for a in angles}.values())
            others = (math.pi * (k * GOLDEN % 1.0) for k in count(3 * number + 1))
            yield from (Pattern(a, 1, LEAST_RETURNS[0]) for a in angles)
            yield from (Pattern(a, 1, LEAST_RETURNS[0]) for a in others)
        run = np.vstack([self._sounded, self._before.at(np.linspace(0, self._before.length, 999))])
        along = main_direction(run, self.gap_model.spacing, angles[0])
        most = max(int(self.gap_model.side / (SHORTEST_STRIP * self.gap_model.spacing)), 1)
        for k in count(3 * number * has_route):
            strips = round(most ** (k // 2 * GOLDEN % 1.0))
            angle = (along, along, along, angles[k // 4 % 2] if k % 16 < 8 else k * GOLDEN)[k % 4]
            yield Pattern(angle, strips, LEAST_RETURNS[(k + k // 4) % 2])

    def _fitted(self, pattern: Pattern) -> Iterator[Draft]:
        """Yield routes of one pattern, with lanes for just under and just over the allowance."""
        task, seen = self._task, set()
        lanes = Lanes(self.gap_model, self._wide, self._before, pattern.angle, pattern.strips)
        spent = float(task.allowance.shares(self._before)[-1])
        wanted = (1.0 - spent) * task.allowance.reach
        for _ in range(BUDGET_FITS):
            for price in _prices_around(wanted, lanes, pattern.least_return):
                chosen = lanes.choose(price, pattern.least_return)
                if chosen.any() and chosen.tobytes() not in seen:
                    seen.add(chosen.tobytes())
                    for order, coarse in self._orders(*lanes.segments(chosen)):
                        route, share = self._route(order, coarse)
                        wanted = lanes.length(chosen) * (1.0 - spent) / max(share - spent, 1e-9)
                        yield Draft(route, share, order, coarse)

    def _orders(self, lanes: Array, ranks: Indices) -> Iterator[tuple[Array, int]]:
        """Yield orders of `lanes` after the committed ones, each with its coarse sweep's count."""
        space, radius, prefix = self._space, self._task.turn_radius, self._prefix
        start = self._before.corners[-1]
        if not self._is_new or ranks.max(initial=0) + 1 < FEWEST_ROWS:
            yield np.vstack([prefix, tour(lanes, start, self._home, space, radius)]), self._coarse
            if self._task.drift:
                tie = self._tie()
                rest = tour(lanes, tie[0, 1], self._home, space, radius)
                yield np.vstack([prefix, tie, rest]), self._coarse
            return
        for sweep in COARSE_SWEEPS:
            is_first = np.take(sweep, ranks, mode="wrap") > 0
            first = tour(lanes[is_first], start, None, space, radius)
            head = np.vstack([prefix, first]) if len(prefix) else with_lead_in(first, start, radius)
            rest = tour(lanes[~is_first], head[-1, 1], self._home, space, radius)
            yield np.vstack([head, rest]), len(head)

    def _tie(self) -> Array:
        """Return a short lane (1, 2, 2) at the last fix, where the position is best known."""
        assert self._task.drift
        ends = self._task.drift.past.at([0.0, 0.01 * self.gap_model.spacing])
        return np.array([[self._space.room.nearest(end) for end in ends]])

    def _route(self, lanes: Array, coarse: int) -> tuple[Route, float]:
        """Join `lanes` into a route, and cut it to the allowance.

        Also return the share of the allowance that the uncut route would take.
        """
        task = self._task
        whole = join(task.position, lanes, self._space, coarse)
        u_turn = math.pi * task.turn_radius
        return cut_to_allowance(whole, task.allowance, self._home, self._space, u_turn)


def _prices_around(metres: float, lanes: Lanes, least_return: float) -> tuple[float, float]:
    """Bisect for the prices at which the lanes add up to just under, and just over, `metres`."""
    high = math.log(lanes.highest_price)
    low = high - PRICE_RANGE
    for _ in range(PRICE_STEPS):
        middle = (low + high) / 2
        is_long = lanes.length(lanes.choose(math.exp(middle), least_return)) > metres
        low, high = (middle, high) if is_long else (low, middle)
    return math.exp(high), math.exp(low)
