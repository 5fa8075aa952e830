"""The planner of a survey: from the map that users get, to the next command."""

import copy
import math
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np
import shapely

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments, as_moments
from online_wiener.core.validation import Array, as_number
from online_wiener.planning.area import Area
from online_wiener.planning.budget import Budget
from online_wiener.planning.helm.pilot import Pilot
from online_wiener.planning.route.chart import Chart
from online_wiener.planning.route.line import Line
from online_wiener.planning.route.route import Route
from online_wiener.planning.route.search import Outcome, Task, line_length, search
from online_wiener.planning.route.trail import Trail
from online_wiener.planning.survey import Survey
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.settings import Settings

REST = 0.5
"""Of the region's side: the way between searches for a better route, unless there is news."""
MOVES_TO_DECIDE = 2
"""Other routes are tried from so many moves before the vehicle could take one."""
SOONEST = 2.0
"""Seconds between plans that an event calls for."""
OUTMATCHED = 0.9
"""Of the speed: a current against which the vehicle is taken to be unable to hold its place."""


class SurveyPlanner:
    """Steers a vehicle over the region of `settings`, so that its map gets good soon.

    `keys` are those of [live.planner] in docs/config.md. `prior` is a map to fill in. With an
    `executor`, routes are sought there while commands go on; without, the same calls give the same
    commands. Limits that nothing can keep raise InputError.

    >>> planner = SurveyPlanner(Settings(region=(0, 400, 0, 300)), speed=2.0, distance=3000.0)
    >>> velocity = planner.command(0.0, Moments([50.0, 50.0], np.eye(2)))
    >>> round(float(np.hypot(*velocity)), 3), planner.finished
    (2.0, '')
    """

    def __init__(
        self,
        settings: Settings,
        prior: FieldMap | None = None,
        *,
        executor: Executor | None = None,
        **keys: Any,
    ) -> None:
        self.survey = survey = Survey.of(settings, prior, keys)
        self.budget = Budget(survey.table, survey.hull.speed)
        self.plans = 0
        """How many routes have been made."""
        self._executor, self._pending = executor, list[tuple[Future[Outcome], float]]()
        self._trail = Trail(survey.side / 1000, survey.settings.fix_noise)
        self._pilot: Pilot | None = None
        self._route = Route(Line(np.zeros((1, 2))), np.empty((0, 2)))
        self._time, self._interval, self._planned = -math.inf, 1.0, -math.inf
        self._position, self._std = np.zeros(2), 0.0
        self._chart: Chart | None = None
        self._charted, self._is_judged, self._known = -math.inf, True, np.empty((0, 2))
        self._safe = self._open = survey.area
        """Where the vehicle may be, and where a route may lead."""
        self._clearance, self._is_blocked, self._knows_drift = 0.0, False, False
        self._problem = self._no_room = ""
        self._searched, self._searches = -math.inf, 0
        if prior is not None:
            self.take_map(prior)
            self._known = self._chart.sounded if self._chart else self._known

    @property
    def route(self) -> Array:
        """The corners (n, 2) of the way ahead, from the last position. It is empty at the end."""
        if self._pilot is None or self.finished or self.problem:
            return np.empty((0, 2))
        line = self._pilot.line
        return np.vstack([self._position, line.between(self._pilot.done, line.length).corners[1:]])

    @property
    def current(self) -> Array:
        """The current (east, north) in m/s, as the positions and the commands show it."""
        current = self._pilot.motion.current if self._pilot else 0j
        return np.array([current.real, current.imag])

    @property
    def finished(self) -> str:
        """Why the mission has ended, or "" until then. The vehicle then holds its place."""
        return self.budget.ending if self._has_arrived() else ""

    @property
    def problem(self) -> str:
        """Why there is no route, or "". The vehicle then holds its place."""
        return self._no_room or self._problem

    @property
    def warning(self) -> str:
        """What its operator should know of the vehicle now, or ""."""
        if self._pilot is None:
            return ""
        warnings, current, speed = [], np.hypot(*self.current), self.survey.hull.speed
        if not self.survey.area.contains(self._position):
            depth = self.survey.area.depth(self._position[None])[0][0]
            warnings.append(f"the vehicle is {-depth:.1f} m outside its area")
        elif not self._safe.contains(self._position):
            warnings.append("the ground under the vehicle may be beyond min_value or max_value")
        if current >= OUTMATCHED * speed:
            warnings.append(
                f"the vehicle cannot hold its place at {speed:g} m/s: "
                f"the current is {current:.2f} m/s, or it does not obey"
            )
        return "; ".join(warnings)

    def take_map(self, field_map: FieldMap) -> None:
        """Plan on this map from now on. It should hold the samples up to the last command."""
        if not isinstance(field_map, FieldMap):
            raise InputError(f"field_map must be a FieldMap, not {type(field_map).__name__}.")
        self.take_chart(Chart.of(field_map), self._time)

    def take_chart(self, chart: Chart, time: float) -> None:
        """Do as `take_map` with a map on a grid, which holds the samples up to `time`."""
        if len(chart.sounded) == 0:
            sounded = np.vstack([self._known, self._trail.between(-math.inf, time)])
            chart = Chart(chart.mean, chart.std, sounded)
        self._chart, self._charted, self._is_judged = chart, time, False
        try:
            self._safe, self._open = self.survey.off_shoals(chart)
            self._no_room = ""
        except InputError as error:
            self._no_room = str(error)
        if self._open is not self.survey.area and len(route := self.route) > 1:
            near = Line(route).between(0.0, 2.0 * self.survey.period * self.survey.hull.speed)
            self._is_blocked = self._open.least_depth(near.corners[None])[0] < self._clearance / 2

    def command(self, time: float, position: Moments) -> Array:
        """Return the velocity (east, north), in m/s through the water, to hold until the next call.

        Call it with each new `position` of the vehicle, and its `time` in seconds.
        """
        pilot = self._observe(as_number(time, "time"), as_moments(position, "position", 2))
        self.budget.note_progress(self.survey.home is not None and self._has_arrived())
        if not self._pending and self._is_due(pilot):
            self._begin_plan(pilot)
        if self._pending and self._pending[0][0].done():
            self._take_plan(pilot, *self._pending.pop())
        command = pilot.steer(self._interval, self._safe, self.survey.clearance(self._std))
        return np.array([command.real, command.imag])

    def _has_arrived(self) -> bool:
        return bool(self._pilot and self.plans and self._pilot.has_arrived and not self.problem)

    def _observe(self, time: float, position: Moments) -> Pilot:
        self._position, here = position.mean.copy(), complex(*position.mean)
        self._std = math.sqrt(abs(np.linalg.eigvalsh(position.cov)[-1]))
        seconds = max(time - self._time, 0.0) if self._pilot else 0.0
        self._pilot = pilot = self._pilot or Pilot(self.survey.hull, here)
        pilot.observe(seconds, here, self._std)
        self._trail.add(time, here, self._std)
        if not self.finished:
            self.budget.seconds += seconds
            self.budget.metres += seconds * abs(pilot.motion.velocity)
        self._time, self._interval = time, seconds or self._interval
        return pilot

    def _is_due(self, pilot: Pilot) -> bool:
        since = self._time - self._planned
        if self.finished and (self._safe.contains(pilot.line.corners[-1]) or since < SOONEST):
            return False
        is_urgent = (
            self._is_blocked
            or pilot.has_arrived
            or bool(self.budget.ending and len(self._route.spans))
            or self.survey.clearance(self._std) > self._clearance
        )
        return not 0.0 <= since < min(SOONEST if is_urgent else math.inf, self.survey.period) - 1e-6

    def _begin_plan(self, pilot: Pilot) -> None:
        survey, budget, trail = self.survey, self.budget, self._trail
        ahead, coarse = self._route.ahead(pilot.done)
        fresh = trail.between(self._charted if self._chart else -math.inf, math.inf)
        stride = survey.period * survey.hull.speed
        if is_running_out := pilot.line.length - pilot.done <= survey.look_ahead:
            sounded = np.vstack([self._chart.sounded, fresh]) if self._chart else fresh
            budget.begin_sweep(survey.ground.shape.area, line_length(survey.ground, sounded))
        allowance, is_last = budget.allowance(pilot.motion.current, survey.longest_way)
        committed = min(max(coarse, 1), len(ahead))
        if trail.is_adrift and not self._knows_drift:
            committed, coarse = min(committed, 1), 0
        decides_at = self._route.spans[committed - len(ahead) - 1, 1] if committed else 0.0
        is_near = decides_at - pilot.done <= MOVES_TO_DECIDE * stride
        is_rested = budget.metres - self._searched >= REST * survey.side
        is_news = self._is_blocked or trail.is_adrift != self._knows_drift
        is_open = not budget.ending and ((is_near and is_rested) or is_news or is_running_out)
        if is_open:
            self._searched, self._searches = budget.metres, self._searches + 1
        self._clearance = survey.route_clearance(self._std, self._clearance)
        task = Task(
            area=Area(copy.copy(self._open.shape)),
            region=survey.settings.region,
            clearance=self._clearance,
            turn_radius=survey.hull.turn_radius,
            length_scale=survey.length_scale,
            chart=self._chart,
            fresh=fresh,
            drift=trail.drift(self._known),
            position=self._position,
            ahead=ahead,
            committed=committed,
            coarse=coarse,
            allowance=allowance,
            half_time=max(0.5 - budget.share, 0.0) / max(1.0 - budget.share, 1e-9),
            home=survey.home if is_last else None,
            effort=survey.table.iterations * is_open,
            number=self._searches,
        )
        self._planned, self._is_blocked, self._knows_drift = self._time, False, trail.is_adrift
        self._pending.append(((self._executor or _Inline()).submit(search, task), budget.metres))

    def _take_plan(self, pilot: Pilot, future: Future[Outcome], metres: float) -> None:
        try:
            outcome, self._problem = future.result(), ""
        except InputError as error:
            if not self._problem:
                self._route = Route(Line(self._position[None]), np.empty((0, 2)))
                pilot.follow(self._route.line)
            self._problem = str(error)
            return
        if not self._is_judged:
            self.budget.note_map(outcome.error, outcome.widest_gap, self.survey.ground.shape.area)
        self._route, self._is_judged, self.plans = outcome.route, True, self.plans + 1
        pilot.follow(outcome.route.line, self.budget.metres - metres)


class _Inline(Executor):
    """Does the work at once."""

    def submit(self, fn: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except InputError as error:
            future.set_exception(error)
        return future
