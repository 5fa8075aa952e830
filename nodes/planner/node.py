"""The planner node."""

import math
import sys
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from nodes.estimator.store import load_prior
from nodes.messaging import messages, topics
from nodes.messaging.grids import read_grid, read_track
from nodes.messaging.health import ERROR, WARN, Health
from nodes.messaging.node import Node
from nodes.messaging.schemas import Message
from nodes.messaging.wire import Envelope, Refused
from nodes.planner.spending import Spending
from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.planner import SurveyPlanner
from online_wiener.planning.survey.route.chart import Raster
from online_wiener.planning.survey.route.route import Allowance
from online_wiener.planning.survey.warm_up import warm_up
from online_wiener.survey.field_map import FieldMap

TICK = 0.1
SWITCH_INTERVAL = 2e-4
"""Seconds for which a search in its thread may keep a command waiting, each time that it yields."""
STOP = (0.0, 0.0)
NO_AREA = "it needs a region, or a boundary in [live.planner]."


class PlannerNode(Node):
    """Answers each state with a guarded command, and commands a stop without a fresh state."""

    name = endpoint = "planner"

    def start(self) -> None:
        self._planner = planner = self._new_planner()
        warm_up()
        self._spent = Spending.load(self.mission.out) if planner.budget.is_limited else None
        self._time: float | None = None
        """The newest estimate's stamp."""
        self._heard, self._commanded, self._velocity = -math.inf, 0.0, STOP
        self._path: Message | None = None
        self._shown, self._said = (0, False), ""
        self._grid: Envelope | None = None
        self.publisher.latch(topics.PLAN, lambda: self._path)
        self.publisher.latch(topics.COMMAND, self._command)
        self.subscribe(
            {topics.STATE: self._on_state, topics.MAP: self._on_map, topics.TRACK: self._on_track}
        )
        self.every(TICK, self._tick)
        self.every(self.live.checkpoint_period, self._save)

    def finish(self) -> None:
        self._stop()
        self._save()

    def health(self) -> Health:
        planner = self._planner
        if self.mission.area is None:
            return Health(ERROR, f"stopped: {NO_AREA}")
        if self._is_stale():
            return Health(WARN, f"stopped: {'no' if self._time is None else 'a stale'} estimate")
        ending = planner.budget.ending
        state = "finished" if planner.finished else "returning home"
        texts = (planner.problem and f"stopped: {planner.problem}", planner.warning)
        text = "; ".join(filter(None, [*texts, ending and f"{state}: {ending}"]))
        return Health(ERROR if planner.problem else WARN * bool(planner.warning), text or "running")

    def figures(self) -> Mapping[str, object]:
        planner = self._planner
        east, north = planner.current.round(2).tolist()
        return {
            "plans": planner.plans,
            "seconds": round(planner.budget.seconds),
            "metres": round(planner.budget.metres),
            "current_east": east,
            "current_north": north,
            "finished": str(bool(planner.finished)).lower(),
        }

    def _new_planner(self) -> SurveyPlanner:
        live, executor = self.live, None
        if not live.lock_step:
            executor = self._resources.enter_context(ThreadPoolExecutor(1))
            sys.setswitchinterval(SWITCH_INTERVAL)
        keys = dict(live.planner) if self.mission.area else {}
        planner = SurveyPlanner(self.mission.settings, self._prior(), executor=executor, **keys)
        if "simulator" in live.nodes:
            planner.interval = live.simulator.period
            planner.budget.expect((live.simulator.steps or math.inf) * live.simulator.period)
        return planner

    def _prior(self) -> FieldMap | None:
        """The estimator keeps a copy, which outlasts the file. Its maps show the prior too."""
        if self.live.prior is None:
            return None
        try:
            return load_prior(self.mission.out) or FieldMap.load(self.live.prior)
        except OSError as error:
            self.tally.add("the prior cannot be read", f"{error.filename}: {error.strerror}")
            return None

    def _is_stale(self) -> bool:
        return time.monotonic() - self._heard > self.live.command_timeout

    def _on_state(self, envelope: Envelope) -> None:
        stamp = messages.seconds(envelope.message)
        if stamp != self._time or self.live.lock_step:
            self._time, self._heard = stamp, time.monotonic()
        if self._is_stale():
            return
        if self.mission.area is not None:
            self._resume(stamp)
            self._velocity = tuple(self._planner.command(stamp, self._position(envelope)).tolist())
            self._show(stamp)
        self._send(stamp)

    def _position(self, envelope: Envelope) -> Moments:
        pose = envelope.message["pose"]
        mean, entries = messages.east_north(self.live, pose["pose"]["position"]), pose["covariance"]
        xx, yy = messages.swap_if_ned(self.live, (entries[0], entries[7]))
        try:
            return Moments(mean, [[xx, entries[1]], [entries[1], yy]])
        except InputError as error:
            self._stop()
            raise Refused(f"{envelope.topic}: invalid field", str(error)) from None

    def _resume(self, stamp: float) -> None:
        """Go on with the budget of the same outing. The vehicle may have run until it timed out."""
        spent, self._spent = self._spent, None
        if spent and 0.0 <= (away := stamp - spent.time) < self.live.leg_gap:
            unsaved = min(away, self.live.checkpoint_period + self.live.command_timeout)
            metres = spent.metres + unsaved * self._planner.survey.hull.speed
            self._planner.budget.spend(spent.seconds + away, metres)

    def _on_map(self, envelope: Envelope) -> None:
        """A refined map is followed by its track. The filter's is of use only if it is the last."""
        self._grid = envelope
        if not (self.live.refine and self.mission.settings.estimator == "tracking"):
            self._take_map(envelope, None)

    def _on_track(self, envelope: Envelope) -> None:
        points = read_track(envelope)
        if self._grid and self._grid.message["header"] == envelope.message["header"]:
            self._take_map(self._grid, points[np.isfinite(points).all(axis=1)])

    def _take_map(self, grid: Envelope, track: Array | None) -> None:
        values, region = read_grid(grid), tuple(grid.message["region"])
        if np.isfinite(values).all() and grid.message["samples_used"]:
            mean, std = (Raster(region, each) for each in values)
            stamp, planner = messages.seconds(grid.message), self._planner
            if track is not None and len(track):
                planner.knowledge.trail.correct(stamp, track[-1])
            planner.take_chart(planner.knowledge.charted(mean, std, stamp, track), stamp)

    def _show(self, stamp: float) -> None:
        """Publish the next moves of a new route, and say when the mission has ended."""
        planner = self._planner
        if self._shown != (shown := (planner.plans, bool(planner.finished or planner.problem))):
            self._shown, hull = shown, planner.survey.hull
            waypoints, times = planner.route, np.empty(0)
            if len(waypoints):
                stride = planner.survey.period * hull.speed
                moves = Line(waypoints).moves(stride, self.live.planner.horizon)
                pace = Allowance(math.inf, math.inf, hull.speed, complex(*planner.current))
                waypoints, times = moves.corners, pace.times(moves)
            self._path = messages.path(self.live, stamp, waypoints.tolist(), times.tolist())
            self.publisher.refresh(topics.PLAN)
        if planner.finished and not self._said:
            self._said = planner.finished
            self.say(f"the mission is finished: {self._said}")

    def _tick(self) -> None:
        if self._is_stale():
            self._stop()

    def _stop(self) -> None:
        self._velocity = STOP
        self._planner.halt()
        if self._path and self._path["poses"]:
            self._path, self._shown = messages.path(self.live, self._commanded, [], []), (0, False)
            self.publisher.refresh(topics.PLAN)
        self._send(self._commanded)

    def _save(self) -> None:
        budget = self._planner.budget
        if budget.is_limited and self._time is not None and self._spent is None:
            spent = Spending(time=self._time, seconds=budget.seconds, metres=budget.metres)
            try:
                spent.save(self.mission.out)
            except OSError as error:
                self.tally.add("the budget was not saved", error.strerror or "")

    def _send(self, stamp: float) -> None:
        self._commanded = stamp
        self.publisher.refresh(topics.COMMAND)

    def _command(self) -> Message:
        return messages.twist_stamped(self.live, self._commanded, self._velocity)
