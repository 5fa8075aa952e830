"""The survey planner: from the latest map and position to the next velocity command."""

import cmath
import copy
import math
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments, as_moments
from online_wiener.core.validation import Array, as_array, as_number
from online_wiener.data.events import Fix
from online_wiener.filters.base import Estimator
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.budget import Budget
from online_wiener.planning.survey.helm.pilot import Pilot
from online_wiener.planning.survey.knowledge import Knowledge
from online_wiener.planning.survey.next_moves import NextMoves
from online_wiener.planning.survey.route.chart import Chart
from online_wiener.planning.survey.route.route import Route
from online_wiener.planning.survey.route.search import search
from online_wiener.planning.survey.route.task import Outcome, Task
from online_wiener.planning.survey.route.track import line_length
from online_wiener.planning.survey.spec import SurveySpec
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.mapper import Mapper
from online_wiener.survey.settings import Settings

MOVES_TO_DECIDE = 2
"""The search for a better route begins this many moves before the vehicle could take one. More give
a slow search time to finish, but it then plans on an older map."""
SEARCH_SPACING = 0.5
"""The least distance between searches for a better route, as a share of the region's longer side,
unless an event calls for one. A smaller value follows the map more closely, and computes more."""
URGENT_PERIOD = 2.0
"""The least seconds between plans that an event calls for. A smaller value reacts sooner, and
computes more while the cause lasts."""
OVERDUE = 2.0
"""The periods after which optimised moves that no new state has replaced are repaired, as lanes
are. Fewer follow the budget and the map more closely, and more often delay an optimisation."""
COMMANDS_PER_RADIAN = 3.0
"""The fewest commands in which a weave turns by a radian. Fewer let a vehicle that is seldom
commanded weave too, and follow the weave less truly."""
MOSTLY_SPENT, LEAST_GAIN = 0.75, 0.01
"""Once MOSTLY_SPENT of the budget is spent, a vehicle at the end of its route sets out again only
if that removes LEAST_GAIN of the map's variance. A lower first or a higher second value saves more
trips that gain little, and leaves more of the budget unused."""
LEAST_REACHABLE = 0.75
"""A vehicle that can reach less than this share of its ground warns of it. A higher value reports
smaller parts that are cut off, but also mere nooks."""
STRONG_CURRENT = 0.9
"""A current of this share of the top speed brings the warning that the vehicle cannot hold its
place. A lower value warns sooner, and more often without need."""


class _Pending(NamedTuple):
    """A search under way, with the chart that it plans on and the metres run when it began."""

    future: Future[Outcome]
    chart: Chart | None
    metres: float


class SurveyPlanner:
    """Steers a vehicle along lanes over an area, so that its map becomes good soon.

    Call `command` with each new position, and `take_map` with each new map. The planner takes the
    map's variance to grow with the distance to the nearest sample, and faster on rough ground. It
    lays the parallel lanes that lower the mean variance most within the budget, and follows them by
    pure pursuit, allowing for the current that it estimates. It weaves about them with budget that
    buys no whole lane. A guard checks every command: after it, the vehicle must still be able to
    stop inside the area. It senses no obstacles.

    With `method="horizon"`, the route is instead the next moves that a `HorizonPlanner` finds from
    the state that `take_estimator` was given. The guard, the budget and the end are the same.

    Without an `executor`, the same calls give the same commands, and a copy or a pickle of the
    planner is independent and goes on exactly as the original. With one, it cannot be copied or
    pickled, because the executor's workers and a search under way cannot be.

    Args:
        settings: The survey's settings. The planner maps their `region`, and also reads `speed`,
            `length_scale`, `fix_noise` and `origin`. With a `shore`, it keeps to the water.
        prior: A map from earlier missions, whose gaps the route fills in. Its shore holds too,
            unless the settings name one.
        executor: Where to search for routes, so that `command` does not wait for a search. The
            caller shuts it down.
        **keys: The keys of [live.planner] in docs/config.md. Those of the vehicle are `speed`
            (m/s), `acceleration` (m/s²), `turn_rate` (degrees a second) and `response_time` (s).
            Those of the area are `boundary`, `holes`, `fence`, `coordinates`, `margin`, `min_value`
            and `max_value`. Those of the end are `duration` (s), `distance` (m), `home` and
            `target_std`. With no budget and no target, the survey never ends. Those of the search
            are `method`, `weave`, `horizon`, `period` (s), `samples_per_move` and `iterations`.

    Attributes:
        survey: The area, the vehicle and the keys, checked and in metres.
        budget: What has been spent, as its `seconds` and `metres`.
        knowledge: The latest map, and the vehicle's own track.
        plans: How many times the route has been repaired or replaced.
        interval: The seconds for which a command is expected to be held. It starts at 1, and then
            follows the time between the last two calls of `command`.
        lets_go: Set it if the commands are no longer sent once the mission has `finished`. With no
            `home`, the vehicle then first moves away from the edge, to have room to drift.

    Raises:
        InputError: If a key is unknown or out of range, a fence cannot be read, an area in degrees
            has no origin, the boundary holds no part of the region, `home` lies outside the
            area, or the area has separate waters and neither `home` nor `start` chooses one.

    Example:
        An ideal vehicle surveys a pond, and is home again within its budget of 600 m.

        >>> import numpy as np
        >>> import online_wiener as ow
        >>> pond = ow.Settings(region=(0, 120, 0, 80))
        >>> planner = ow.SurveyPlanner(pond, speed=2.0, distance=600.0, home=(20, 20), iterations=1)
        >>> track = [np.array([20.0, 20.0])]
        >>> while not planner.finished:
        ...     velocity = planner.command(len(track), ow.Moments(track[-1], np.eye(2)))
        ...     track.append(track[-1] + velocity)
        >>> planner.finished.startswith("the budget is spent"), 500 < planner.budget.metres <= 600
        (True, True)
        >>> bool(np.hypot(*(track[-1] - 20.0)) < 10.0)
        True
    """

    def __init__(
        self,
        settings: Settings,
        prior: FieldMap | None = None,
        *,
        executor: Executor | None = None,
        **keys: Any,
    ) -> None:
        self.survey = survey = SurveySpec.of(settings, prior, keys)
        self.budget = Budget(survey.table, survey.hull.speed)
        self.knowledge = Knowledge(survey, prior)
        self.plans = 0
        self.interval, self.lets_go = 1.0, False
        self._executor = executor or InlineExecutor()
        self._pending: _Pending | None = None
        self._pilot: Pilot | None = None
        self._motion: tuple[complex, complex] | None = None  # as `stand_by` has given it
        self._time, self._position, self._std = -math.inf, np.zeros(2), 0.0
        self._route, self._clearance, self._problem = Route.at(self._position), 0.0, ""
        self._plan_time, self._search_metres, self._searches = -math.inf, -math.inf, 0
        self._noted_chart: Chart | None = None  # the last that was held against `target_std`
        self._is_blocked = False  # the newest map shows a shoal on the route just ahead
        self._knows_drift = False  # the route was planned for a vehicle that drifts
        self._is_halted = False  # `halt` was called after the last command
        self._is_idle = False  # the last plan found nowhere to go from the route's end
        self._is_berthing = False  # the route is the last, and leads to where it can be let go
        self._reachable = 1.0
        self._estimator: Estimator | None = None  # until a plan has been begun from it
        self._moves_time = -math.inf  # when that last happened

    def __copy__(self) -> Self:
        """Return a deep copy, since two planners that shared a budget or a pilot would both err."""
        return copy.deepcopy(self)

    @property
    def route(self) -> Array:
        """The corners (n, 2) of the route ahead, in metres, beginning at the last position.

        It is empty before the first plan, after the mission's end, and while there is a `problem`.
        """
        if not (self._pilot and self.plans) or self.finished or self.problem:
            return np.empty((0, 2))
        line = self._pilot.line
        return np.vstack([self._position, line.between(self._pilot.done, line.length).corners[1:]])

    @property
    def lane(self) -> Array | None:
        """The two ends (2, 2) of the lane that the vehicle is on or makes for, in metres.

        It is None while `route` is empty, and on the way home.
        """
        if not (self._pilot and len(self.route)):
            return None
        spans = self._route.spans[self._route.spans[:, 1] > self._pilot.done]
        return self._route.line.at(spans[0]) if len(spans) else None

    @property
    def current(self) -> Array:
        """The estimated current (2,), as (east, north) in m/s.

        It comes from how the positions depart from the commands. For an autopilot that holds a
        velocity over the ground, and so makes up for the current itself, it is about zero.
        """
        current = self._pilot.motion.current if self._pilot else 0j
        return np.array([current.real, current.imag])

    @property
    def finished(self) -> str:
        """Why the mission has ended, or "" until the vehicle has reached the end of its last route.

        The commands then hold the vehicle in its place.
        """
        return self.budget.ending if self._has_arrived() else ""

    @property
    def problem(self) -> str:
        """Why no route can be planned, or "" if one can.

        The position may be too uncertain for the area, or the map may show no ground that is sure
        to be within `min_value` and `max_value`. The commands hold the vehicle in its place until a
        better position or map ends the problem.
        """
        return self.knowledge.problem or self._problem

    @property
    def needs_estimator(self) -> bool:
        """Whether the next `command` would optimise its moves, if `take_estimator` came first."""
        if self.survey.table.method != "horizon" or self._estimator or self._pending:
            return False
        if self.budget.ending or not self._pilot:
            return not self.budget.ending
        since = self._time + self.interval - self._moves_time
        return self._has_waited(self._pilot, since, self.survey.period)

    @property
    def warning(self) -> str:
        """What the operator should know, as clauses joined by "; ", or "" if all is well.

        It tells of a vehicle that is outside its area or over a possible shoal, that cannot reach
        much of the area, that cannot hold its place against the current, or that has run out of
        moves for lack of an estimator.
        """
        if self._pilot is None:
            return ""
        warnings, current, speed = [], np.hypot(*self.current), self.survey.hull.speed
        if not self.survey.area.contains(self._position):
            outside = -self.survey.area.signed_distance(self._position)
            warnings.append(f"the vehicle is {outside:.1f} m outside its area")
        elif not self.knowledge.safe.contains(self._position):
            warnings.append("the ground under the vehicle may be beyond min_value or max_value")
        if self._reachable < LEAST_REACHABLE and not self.finished:
            warnings.append(
                f"only {self._reachable:.0%} of the area is in reach of a vehicle that keeps "
                f"{self._clearance:.1f} m from every edge"
            )
        if current >= STRONG_CURRENT * speed:
            warnings.append(
                f"the vehicle cannot hold its place at {speed:g} m/s: "
                f"the current is {current:.2f} m/s, or it does not obey"
            )
        is_overdue = self._time - self._moves_time > OVERDUE * self.survey.period
        if self.needs_estimator and is_overdue and self._pilot.has_arrived:
            warnings.append("no moves can be planned until the estimator's state is given")
        return "; ".join(warnings)

    def command(self, time: float, position: Moments) -> Array:
        """Take the vehicle's newest position, and return the velocity to hold until the next call.

        The call also counts the budget, and plans again when that is due. Without an executor, such
        a call takes as long as the search. If no route exists, it raises nothing, and sets
        `problem`.

        Args:
            time: The time of the position, in seconds on any clock.
            position: The mean (2,) of the position as (east, north) in metres, and its covariance
                (2, 2) in m². The more uncertain it is, the farther the vehicle keeps from every
                edge.

        Returns:
            The velocity (2,) through the water, as (east, north) in m/s. It keeps the limits on
            speed, acceleration and turn rate.

        Raises:
            InputError: If `time` is not finite, or `position` is not the `Moments` of a point in
                the plane. The planner is then unchanged.
        """
        pilot = self._observe(as_number(time, "time"), as_moments(position, "position", 2))
        self.budget.note_progress(self.survey.home is not None and self._has_arrived())
        if not self._pending and self._is_due(pilot):
            self._pending = self._begin_search(pilot)
        if self._pending and self._pending.future.done():
            self._take_plan(pilot, self._pending)
        if self.lets_go and self.budget.ending and self.survey.home is None:
            self._berth(pilot)
        if self.problem and pilot.line.length:
            self._follow(pilot, Route.at(self._position))
        clearance = self.survey.clearance(self._std)
        command = pilot.steer(self.interval, self.knowledge.safe, clearance)
        return np.array([command.real, command.imag])

    def halt(self) -> None:
        """Tell the planner that the vehicle was told to stop, in place of the last command.

        Call it when something else overrides the planner, such as a timeout. The stop would
        otherwise be taken for a current.
        """
        if self._pilot:
            self._pilot.halt()
            self._is_halted = True

    def stand_by(self, velocity: ArrayLike, heading: float | None = None) -> None:
        """Tell the planner that the vehicle does not follow its commands, and how it moves.

        Call it before each `command` while a person or an autopilot has the helm. Their steering
        would otherwise be taken for a current, and the guard would not know where the bow points.

        Args:
            velocity: The velocity (2,) over the ground, as (east, north) in m/s.
            heading: The direction of the bow in radians anticlockwise from east, if it is known.

        Raises:
            InputError: If either is not finite.
        """
        ahead = 0j if heading is None else cmath.rect(1.0, as_number(heading, "heading"))
        self._motion = complex(*as_array(velocity, "velocity", (2,))), ahead

    def take_map(self, field_map: FieldMap, position: ArrayLike | None = None) -> None:
        """Plan on a new map from the next plan on.

        Without any map, the planner goes by the gaps in its own track alone, and `target_std`,
        `min_value` and `max_value` have no effect.

        Args:
            field_map: A map that holds the samples up to the last call of `command`.
            position: The end (2,) of the map's refined track, as (east, north) in metres. The more
                it differs from the live position of a vehicle that drifts, the farther that vehicle
                keeps from every edge.

        Raises:
            InputError: If `field_map` is no `FieldMap`, or `position` is not two finite numbers.
        """
        if not isinstance(field_map, FieldMap):
            raise InputError(f"field_map must be a FieldMap, not {type(field_map).__name__}.")
        if position is not None:
            self.knowledge.trail.correct(self._time, as_array(position, "position", (2,)))
        self.take_chart(Chart.of(field_map), self._time)

    def take_estimator(self, estimator: Estimator) -> None:
        """Let the next `command` optimise its moves from the estimator's present state.

        The estimator is copied if `needs_estimator` holds, and is otherwise ignored. So this may be
        called before every command, and with any `method`.

        Args:
            estimator: A `TrackingEstimator`, `StreamingEstimator` or `SchurEstimator` of a
                `survey_model`, such as a `Mapper`'s.

        Raises:
            InputError: If `estimator` is of another type.
        """
        if not isinstance(estimator, Estimator):
            raise InputError(f"estimator must be an estimator, not {type(estimator).__name__}.")
        if self.needs_estimator:
            self._estimator = copy.copy(estimator)

    def take_chart(self, chart: Chart, time: float) -> None:
        """Plan on a map that is given on a grid, as the planner node receives it.

        Args:
            chart: The map's mean and standard deviation on a grid, and the places of its samples.
            time: The time of its last sample, in seconds on the clock of `command`. The track after
                it counts as sampled too.
        """
        self.knowledge.take(chart, time)
        if self.knowledge.open is not self.survey.area and len(route := self.route):
            near = Line(route).between(self._clearance, self.survey.look_ahead).corners
            distance = self.knowledge.open.least_signed_distance(near[None])[0]
            self._is_blocked = distance < self._clearance / 2

    def _has_arrived(self) -> bool:
        return bool(self._pilot and self.plans and self._pilot.has_arrived and not self.problem)

    def _observe(self, time: float, position: Moments) -> Pilot:
        """Give a new position to the pilot and the trail, and charge the move to the budget."""
        self._position, here = position.mean.copy(), complex(*position.mean)
        self._std = math.sqrt(abs(np.linalg.eigvalsh(position.cov)[-1]))
        seconds = max(time - self._time, 0.0) if self._pilot else 0.0
        self._pilot = pilot = self._pilot or Pilot(self.survey.hull, here)
        if self._motion:
            pilot.stand_by(*self._motion)
        self._motion = None
        metres = pilot.observe(seconds, here, self._std)
        self.knowledge.trail.add(time, here, self._std)
        self._std = self.knowledge.trail.widened(self._std)
        if not self.finished:
            self.budget.spend(seconds, metres)
        if seconds and not self._is_halted:
            self.interval = seconds
        self._time, self._is_halted = time, False
        return pilot

    def _is_due(self, pilot: Pilot) -> bool:
        """Whether to plan: once in every period, and sooner if the route no longer serves."""
        is_over = self.finished or (self._is_berthing and not (self.problem or self._is_blocked))
        if is_over and self.knowledge.safe.contains(pilot.line.corners[-1]):
            return False
        if self._estimator:
            return True
        periods = OVERDUE if self.survey.table.method == "horizon" else 1.0
        return self._has_waited(pilot, self._time - self._plan_time, periods * self.survey.period)

    def _has_waited(self, pilot: Pilot, seconds: float, period: float) -> bool:
        """Whether `seconds` make a `period`, or the shorter one of a route that serves no more."""
        is_urgent = (
            self._is_blocked
            or (pilot.has_arrived and not self._is_idle)
            or bool(self.budget.ending and len(self._route.spans))
            or self.survey.clearance(self._std) > self._clearance
        )
        return not 0.0 <= seconds < min(URGENT_PERIOD if is_urgent else math.inf, period) - 1e-6

    def _begin_search(self, pilot: Pilot) -> _Pending:
        """Search for lanes, optimise moves from the estimator, or else only repair the route."""
        task, estimator, self._estimator = self._next_task(pilot), self._estimator, None
        if estimator and not self.budget.ending:
            self._moves_time = self._time
            velocity = np.array([pilot.motion.velocity.real, pilot.motion.velocity.imag])
            moves = NextMoves(self.survey, estimator, velocity, self.interval, self.budget.reach)
            future = self._executor.submit(moves.search, replace(task, number=self.plans))
        else:
            future = self._executor.submit(search, task)
        return _Pending(future, task.chart, self.budget.metres)

    def _next_task(self, pilot: Pilot) -> Task:
        """Return the task for the next route search, and record when it began."""
        survey, budget, known = self.survey, self.budget, self.knowledge
        if is_running_out := pilot.line.length - pilot.done <= survey.look_ahead:
            budget.begin_sweep(survey.ground.shape.area, line_length(survey.ground, known.sounded))
        allowance, is_last = budget.allowance(pilot.motion.current, survey.longest_way)
        ahead, coarse = self._route.ahead(pilot.done)
        has_begun_to_drift = known.trail.is_adrift and not self._knows_drift
        coarse *= not has_begun_to_drift
        committed = min(max(coarse, 1), len(ahead)) * (not has_begun_to_drift)
        # A repair keeps only the lanes and the way home. With neither, it would stop the vehicle.
        can_be_repaired = len(ahead) > 0 or survey.home is not None
        must_search = (
            self._is_blocked or has_begun_to_drift or is_running_out or not can_be_repaired
        )
        may_search = self._is_choice_near(pilot, committed, len(ahead))
        if searches := not budget.ending and (must_search or may_search):
            self._search_metres, self._searches = budget.metres, self._searches + 1
        self._plan_time = self._time
        self._clearance = survey.route_clearance(self._std, self._clearance)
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
            weave=pilot.weave,
            weave_radius=self._weave_radius(),
            home=survey.home if is_last else None,
            effort=survey.table.iterations * (searches and survey.table.method == "lanes"),
            number=self._searches,
        )

    def _weave_radius(self) -> float:
        """Return the radius in metres of the tightest turn of a weave, or infinity for none."""
        table, hull = self.survey.table, self.survey.hull
        if not table.weave or table.method != "lanes" or self.knowledge.trail.is_adrift:
            return math.inf
        return max(hull.turn_radius, COMMANDS_PER_RADIAN * hull.speed * self.interval)

    def _is_choice_near(self, pilot: Pilot, committed: int, lanes_left: int) -> bool:
        """Whether the `committed` lanes end soon, and enough was run since the last search."""
        survey = self.survey
        end = self._route.spans[committed - lanes_left - 1, 1] if committed else 0.0
        is_near = end - pilot.done <= MOVES_TO_DECIDE * survey.period * survey.hull.speed
        since = self.budget.metres - self._search_metres
        return bool(is_near) and since >= SEARCH_SPACING * survey.side

    def _take_plan(self, pilot: Pilot, pending: _Pending) -> None:
        """Follow the route of a finished search, and end the survey if its outcome says so."""
        self._pending = None
        try:
            outcome, self._problem = pending.future.result(), ""
        except InputError as error:
            self._problem = str(error)
            return
        if pending.chart is not self._noted_chart:
            self.budget.note_map(outcome.error, outcome.widest_gap, self.survey.ground.shape.area)
        self._noted_chart, self.plans = pending.chart, self.plans + 1
        was_idle = pilot.has_arrived
        self._follow(pilot, outcome.route, self.budget.metres - pending.metres)
        pilot.weave = outcome.weave
        self._is_idle, self._reachable = was_idle and pilot.has_arrived, outcome.reachable
        if was_idle and self.budget.share > MOSTLY_SPENT and outcome.gain < LEAST_GAIN:
            self.budget.give_up()

    def _berth(self, pilot: Pilot) -> None:
        """Make for a place with room to drift, in place of any other route. With none, go on."""
        if self._is_berthing or self.problem:
            return
        clearance = self.survey.route_clearance(self._std)
        with suppress(InputError):
            way = self.survey.way_to_berth(self.knowledge.safe, clearance, self._position)
            self._follow(pilot, Route(Line(way), np.empty((0, 2))))
            self._is_berthing, self._pending, self.plans = True, None, self.plans + 1

    def _follow(self, pilot: Pilot, route: Route, since: float = 0.0) -> None:
        self._route, self._is_berthing = route, False
        pilot.follow(route.line, since, route.pace)


class InlineExecutor(Executor):
    """An executor that does the work at once, in the caller's thread."""

    def submit(self, fn: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except InputError as error:
            future.set_exception(error)
        return future


def warm_up(method: str = "lanes", estimator: str = "tracking") -> None:
    """Plan a small survey, from a place near enough to its edge for the guard to step in."""
    settings = Settings.parse({"region": (0, 100, 0, 100), "size": 5, "estimator": estimator}, "")
    planner = SurveyPlanner(settings, distance=300.0, iterations=1, method=method)
    if planner.needs_estimator:
        mapper = Mapper(settings)
        mapper.handle(Fix(0.0, 1.0, 1.0))
        planner.take_estimator(mapper.estimator)
    for time in range(2):
        planner.command(time, Moments([1.0, 1.0], np.eye(2)))
