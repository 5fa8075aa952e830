"""The planner of a survey: from the map that users get, to the next command."""

import math
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments, as_moments
from online_wiener.core.validation import Array, as_array, as_number
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.budget import Budget
from online_wiener.planning.survey.helm.pilot import Pilot
from online_wiener.planning.survey.knowledge import Knowledge
from online_wiener.planning.survey.route.chart import Chart
from online_wiener.planning.survey.route.route import Route
from online_wiener.planning.survey.route.search import Outcome, Task, line_length, search
from online_wiener.planning.survey.spec import Survey
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.settings import Settings

MOVES_TO_DECIDE = 2
"""Other routes are tried from so many moves before the vehicle could take one."""
REST = 0.5
"""Of the region's side: the way between searches for a better route, unless there is news."""
SOONEST = 2.0
"""Seconds between plans that an event calls for."""
MOSTLY, WORTHWHILE = 0.75, 0.01
"""With this share of its budget spent, a vehicle at its route's end sets out again only to take
this share off the map's variance."""
CUT_OFF = 0.75
"""A vehicle that can reach less than this share of its ground says so."""
OUTMATCHED = 0.9
"""Of the speed: a current against which the vehicle is taken to be unable to hold its place."""


class SurveyPlanner:
    """Steers a vehicle over the region of `settings`, so that its map gets good soon.

    `keys` are those of [live.planner] in docs/config.md. `prior` is a map to fill in. With an
    `executor`, routes are sought there while commands go on; without, the same calls give the same
    commands. Keys that contradict each other raise InputError.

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
        self.knowledge = Knowledge(survey, prior)
        self.plans = 0
        """How many times the route has been mended or replaced."""
        self.interval = 1.0
        """The seconds for which a command is taken to be held: as long as the last one was."""
        self._executor = executor or _Inline()
        self._pending: tuple[Future[Outcome], float] | None = None
        self._pilot: Pilot | None = None
        self._time, self._position, self._std = -math.inf, np.zeros(2), 0.0
        self._route, self._clearance, self._problem = Route.at(self._position), 0.0, ""
        self._planned, self._searched, self._searches = -math.inf, -math.inf, 0
        self._judged: Chart | None = None
        self._is_blocked = self._knows_drift = self._is_halted = self._is_idle = False
        self._reach = 1.0

    @property
    def route(self) -> Array:
        """The corners (n, 2) of the way ahead, from the last position. With none, it is empty."""
        if not (self._pilot and self.plans) or self.finished or self.problem:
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
        return self.knowledge.problem or self._problem

    @property
    def warning(self) -> str:
        """What is wrong with the vehicle's position, its reach or the current, or ""."""
        if self._pilot is None:
            return ""
        warnings, current, speed = [], np.hypot(*self.current), self.survey.hull.speed
        if not self.survey.area.contains(self._position):
            depth = self.survey.area.depth(self._position[None])[0][0]
            warnings.append(f"the vehicle is {-depth:.1f} m outside its area")
        elif not self.knowledge.safe.contains(self._position):
            warnings.append("the ground under the vehicle may be beyond min_value or max_value")
        if self._reach < CUT_OFF and not self.finished:
            warnings.append(
                f"only {self._reach:.0%} of the area is in reach of a vehicle that keeps "
                f"{self._clearance:.1f} m from every edge"
            )
        if current >= OUTMATCHED * speed:
            warnings.append(
                f"the vehicle cannot hold its place at {speed:g} m/s: "
                f"the current is {current:.2f} m/s, or it does not obey"
            )
        return "; ".join(warnings)

    def command(self, time: float, position: Moments) -> Array:
        """Return the velocity (east, north), in m/s through the water, to hold until the next call.

        Call it with each new `position` of the vehicle, and its `time` in seconds.
        """
        pilot = self._observe(as_number(time, "time"), as_moments(position, "position", 2))
        self.budget.note_progress(self.survey.home is not None and self._has_arrived())
        if not self._pending and self._is_due(pilot):
            self._pending = self._executor.submit(search, self._task(pilot)), self.budget.metres
        if self._pending and self._pending[0].done():
            self._take_plan(pilot, *self._pending)
        if self.problem and pilot.line.length:
            self._follow(pilot, Route.at(self._position))
        clearance = self.survey.clearance(self._std)
        command = pilot.steer(self.interval, self.knowledge.safe, clearance)
        return np.array([command.real, command.imag])

    def halt(self) -> None:
        """Take note that the vehicle was told to stop, in place of the last command."""
        if self._pilot:
            self._pilot.command, self._is_halted = 0j, True

    def take_map(self, field_map: FieldMap, position: ArrayLike | None = None) -> None:
        """Plan on this map from now on. It should hold the samples up to the last command.

        `position` (east, north) is the end of the map's refined track. A vehicle that drifts keeps
        farther from the edge, the more that has differed from its own.
        """
        if not isinstance(field_map, FieldMap):
            raise InputError(f"field_map must be a FieldMap, not {type(field_map).__name__}.")
        if position is not None:
            self.knowledge.trail.correct(self._time, as_array(position, "position", (2,)))
        self.take_chart(Chart.of(field_map), self._time)

    def take_chart(self, chart: Chart, time: float) -> None:
        """Do as `take_map` with a map on a grid, which holds the samples up to `time`."""
        self.knowledge.take(chart, time)
        if self.knowledge.open is not self.survey.area and len(route := self.route):
            near = Line(route).between(self._clearance, self.survey.look_ahead).corners
            self._is_blocked = self.knowledge.open.least_depth(near[None])[0] < self._clearance / 2

    def _has_arrived(self) -> bool:
        return bool(self._pilot and self.plans and self._pilot.has_arrived and not self.problem)

    def _observe(self, time: float, position: Moments) -> Pilot:
        self._position, here = position.mean.copy(), complex(*position.mean)
        self._std = math.sqrt(abs(np.linalg.eigvalsh(position.cov)[-1]))
        seconds = max(time - self._time, 0.0) if self._pilot else 0.0
        self._pilot = pilot = self._pilot or Pilot(self.survey.hull, here)
        metres = pilot.observe(seconds, here, self._std)
        self.knowledge.trail.add(time, here, self._std)
        self._std = self.knowledge.trail.doubted(self._std)
        if not self.finished:
            self.budget.spend(seconds, metres)
        if seconds and not self._is_halted:
            self.interval = seconds
        self._time, self._is_halted = time, False
        return pilot

    def _is_due(self, pilot: Pilot) -> bool:
        if self.finished and self.knowledge.safe.contains(pilot.line.corners[-1]):
            return False
        is_urgent = (
            self._is_blocked
            or (pilot.has_arrived and not self._is_idle)
            or bool(self.budget.ending and len(self._route.spans))
            or self.survey.clearance(self._std) > self._clearance
        )
        wait = min(SOONEST if is_urgent else math.inf, self.survey.period)
        return not 0.0 <= self._time - self._planned < wait - 1e-6

    def _task(self, pilot: Pilot) -> Task:
        survey, budget, known = self.survey, self.budget, self.knowledge
        if is_running_out := pilot.line.length - pilot.done <= survey.look_ahead:
            budget.begin_sweep(survey.ground.shape.area, line_length(survey.ground, known.sounded))
        allowance, is_last = budget.allowance(pilot.motion.current, survey.longest_way)
        ahead, coarse = self._route.ahead(pilot.done)
        has_begun_to_drift = known.trail.is_adrift and not self._knows_drift
        coarse *= not has_begun_to_drift
        committed = min(max(coarse, 1), len(ahead))
        decides_at = self._route.spans[committed - len(ahead) - 1, 1] if committed else 0.0
        is_near = decides_at - pilot.done <= MOVES_TO_DECIDE * survey.period * survey.hull.speed
        is_timely = is_near and budget.metres - self._searched >= REST * survey.side
        is_aimless = survey.home is None and not len(ahead)  # mending keeps only lanes
        is_news = self._is_blocked or has_begun_to_drift or is_running_out or is_aimless
        if searches := not budget.ending and (is_timely or is_news):
            self._searched, self._searches = budget.metres, self._searches + 1
        self._planned, self._clearance = (
            self._time,
            survey.route_clearance(self._std, self._clearance),
        )
        self._is_blocked, self._knows_drift = False, known.trail.is_adrift
        return survey.task(
            known.open,
            self._clearance,
            self._position,
            allowance,
            chart=known.chart,
            fresh=known.fresh,
            drift=known.trail.drift(known.earlier),
            ahead=ahead,
            committed=committed,
            coarse=coarse,
            half_time=max(0.5 - budget.share, 0.0) / max(1.0 - budget.share, 1e-9),
            home=survey.home if is_last else None,
            effort=survey.table.iterations * searches,
            number=self._searches,
        )

    def _take_plan(self, pilot: Pilot, future: Future[Outcome], metres: float) -> None:
        self._pending = None
        try:
            outcome, self._problem = future.result(), ""
        except InputError as error:
            self._problem = str(error)
            return
        if outcome.chart is not self._judged:
            self.budget.note_map(outcome.error, outcome.widest_gap, self.survey.ground.shape.area)
        self._judged, self.plans = outcome.chart, self.plans + 1
        was_idle = pilot.has_arrived
        self._follow(pilot, outcome.route, self.budget.metres - metres)
        self._is_idle, self._reach = was_idle and pilot.has_arrived, outcome.reach
        if was_idle and self.budget.share > MOSTLY and outcome.gain < WORTHWHILE:
            self.budget.give_up()

    def _follow(self, pilot: Pilot, route: Route, since: float = 0.0) -> None:
        self._route = route
        pilot.follow(route.line, since)


class _Inline(Executor):
    """Does the work at once."""

    def submit(self, fn: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except InputError as error:
            future.set_exception(error)
        return future
