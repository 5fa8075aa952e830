"""The planner node."""

import io
import math
import time
from collections.abc import Mapping

import numpy as np

from nodes import messages, topics
from nodes.health import ERROR, WARN, Health
from nodes.node import Node
from nodes.schemas import Message
from nodes.wire import Envelope, Refused
from online_wiener.core.errors import InputError
from online_wiener.mission.events import Fix, Sample, Velocity
from online_wiener.planning.horizon.planner import HorizonPlanner
from online_wiener.planning.old_survey import survey_planner
from online_wiener.survey.mapper import Mapper

TICK = 0.1
TIME_BUDGET = 0.5
"""Seconds for a plan, or half a move if that is less."""
ASK_AGAIN = 1.0
"""Seconds after which a request is taken as lost."""
ROUNDING = 1e-6
"""Seconds."""
STOP = (0.0, 0.0)
NO_AREA = "it needs a region, or a boundary in [live.planner]."


class PlannerNode(Node):
    """Plans once a move from the estimator's newest state, and commands a stop without one."""

    name = endpoint = "planner"

    def start(self) -> None:
        self._warm_up()
        self._planner = self._new_planner()
        self._period = self._planner.duration * self._planner.samples_per_move
        self._requests = self.publish_on("inputs", hold=False)
        self._time: float | None = None
        """The newest estimate's stamp."""
        self._heard = self._asked = self._planned = -math.inf
        self._commanded, self._number, self._plans = 0.0, 0, 0
        self._velocity, self._problem = STOP, "" if self.mission.area else NO_AREA
        self._path: Message | None = None
        self.publisher.latch(topics.PLAN, lambda: self._path)
        self.publisher.latch(topics.COMMAND, self._command)
        self.subscribe({topics.STATE: self._on_state, topics.SNAPSHOT: self._on_snapshot})
        self.every(TICK, self._tick)

    def finish(self) -> None:
        self._stop()

    def health(self) -> Health:
        if self._problem:
            return Health(ERROR, f"stopped: {self._problem}")
        if self._is_stale():
            return Health(WARN, f"stopped: {'no' if self._time is None else 'a stale'} estimate")
        return Health()

    def figures(self) -> Mapping[str, object]:
        return {"plans": self._plans}

    def _new_planner(self) -> HorizonPlanner:
        return survey_planner(self.mission.settings, self.live.planner)

    def _warm_up(self) -> None:
        """Plan once from a corner, which also shows limits that nothing can keep."""
        settings = self.mission.settings
        mapper, (x, y) = Mapper(settings.replace(size=5)), settings.region[::2]
        for event in (Fix(0.0, x, y, 0.0), Velocity(0.0, 0.0, 0.0), Sample(0.0, settings.mean)):
            mapper.handle(event)
        self._new_planner().plan(mapper.estimator, iterations=1)

    def _is_stale(self) -> bool:
        return time.monotonic() - self._heard > self.live.command_timeout

    def _is_due(self) -> bool:
        return not -ROUNDING <= (self._time or 0.0) - self._planned < self._period - ROUNDING

    def _on_state(self, envelope: Envelope) -> None:
        stamp = messages.seconds(envelope.message)
        if stamp != self._time or self.live.lock_step:
            self._time, self._heard = stamp, time.monotonic()
        if self._is_stale():
            return
        if self._is_due():
            self._ask()
        else:
            self._send(stamp)

    def _ask(self) -> None:
        if time.monotonic() - self._asked > ASK_AGAIN and self._requests.wanted(topics.REQUEST):
            self._asked, self._number = time.monotonic(), self._number + 1
            self._requests.send(topics.REQUEST, messages.request(messages.SNAPSHOT, self._number))

    def _on_snapshot(self, envelope: Envelope) -> None:
        message = envelope.message
        if message["source"] != self.network.source or not self._is_due():
            return
        self._asked, stamp = -math.inf, messages.seconds(message)
        try:
            with np.load(io.BytesIO(message["archive"]), allow_pickle=False) as archive:
                mapper = Mapper.restore(dict(archive))
        except Exception as error:  # an archive fails in many ways
            raise Refused("unusable snapshot", str(error)) from None
        if not self._is_stale():
            self._plan(mapper, stamp)
            self._send(stamp)

    def _plan(self, mapper: Mapper, stamp: float) -> None:
        budget = None if self.live.lock_step else min(TIME_BUDGET, self._period / 2)
        self._planned = stamp
        try:
            if self.mission.area is None:
                raise InputError(NO_AREA)
            if mapper.position is None:
                raise InputError("the position is unknown.")
            plan = self._planner.plan(
                mapper.estimator,
                last_input=self._velocity,
                iterations=self.live.planner.iterations,
                time_budget=budget,
            )
        except InputError as error:
            self._velocity, self._problem, waypoints = STOP, str(error), []
            self.tally.add("cannot plan", str(error))
        else:
            self._velocity, self._problem = tuple(plan.inputs[0].tolist()), ""
            self._plans, waypoints = self._plans + 1, plan.waypoints.tolist()
        self._path = messages.path(self.live, stamp, waypoints, self._period)
        self.publisher.refresh(topics.PLAN)

    def _tick(self) -> None:
        overdue = (self._time or 0.0) - self._planned > self._period + self.live.command_timeout
        if self._is_stale() or (overdue and not self.live.lock_step):
            self._stop()
        if not self._is_stale() and self._is_due():
            self._ask()

    def _stop(self) -> None:
        self._velocity, self._planned = STOP, -math.inf
        if self._path and self._path["poses"]:
            self._path = messages.path(self.live, self._commanded, [], self._period)
            self.publisher.refresh(topics.PLAN)
        self._send(self._commanded)

    def _send(self, stamp: float) -> None:
        self._commanded = stamp
        self.publisher.refresh(topics.COMMAND)

    def _command(self) -> Message:
        return messages.twist_stamped(self.live, self._commanded, self._velocity)
