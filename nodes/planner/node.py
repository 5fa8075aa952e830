"""The planner node."""

import math
import sys
import time
from collections.abc import Mapping
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from nodes.messaging import messages, topics
from nodes.messaging.health import ERROR, WARN, Health, status_values
from nodes.messaging.messages import read_grid, read_track
from nodes.messaging.node import Node
from nodes.messaging.prior import load_prior
from nodes.messaging.schemas import Message
from nodes.messaging.wire import Envelope, Refused
from nodes.planner.mission_planner import MissionPlanner
from nodes.planner.snapshots import Snapshots
from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.planning.survey.planner import InlineExecutor
from online_wiener.survey.charts.loading import open_prior
from online_wiener.survey.charts.options import is_chart
from online_wiener.survey.field_map import FieldMap, priors_of

STALE_CHECK_PERIOD = 0.1
"""Seconds between checks of the estimate's age, and between stop commands while it is stale.

A shorter period stops the vehicle sooner after `command_timeout`, and sends more messages.
"""
SWITCH_INTERVAL = 2e-4
"""Seconds for which the route search's thread may hold the interpreter while a command waits.

A shorter interval answers a state sooner, and slows the search with more thread switches.
"""
SNAPSHOT_CHECK_PERIOD = 0.02
"""Seconds between checks for a snapshot to ask for, or to hand to the planner.

A shorter period plans from a fresher state, and wakes an idle node more often.
"""
STAMP_TOLERANCE = 1e-5
"""Seconds by which rounding may move a stamp off the end of a simulated step."""
STOP = (0.0, 0.0)
"""The velocity that stops the vehicle."""


class PlannerNode(Node):
    """Answers each state with a velocity command, and commands a stop when the state is stale.

    A mission with no area has nothing to plan for. The node then commands only stops, and its
    health says what the config lacks.
    """

    name = endpoint = "planner"

    def start(self) -> None:
        """Build and compile the planner if there is an area, and follow the state and the map."""
        self._steering: MissionPlanner | None = None
        self._time: float | None = None
        """The stamp of the newest state."""
        self._heard = -math.inf
        """The monotonic time at which that stamp first arrived."""
        self._commanded, self._velocity = 0.0, STOP
        self._path: Message | None = None
        self._path_version, self._has_said_finished = (0, False), False
        self._grid: Envelope | None = None
        self._waits_for_track = False
        self._snapshots: Snapshots | None = None
        self._held: tuple[float, Moments] | None = None
        """In lock-step: the stamp and the position whose command waits for a snapshot."""
        area = self.mission.area
        prior = (
            self._prior() if area or not (self.live.prior and is_chart(self.live.prior)) else None
        )
        if area := area or (prior.settings.region if prior and prior.shore else None):
            settings = self.mission.settings_over(area)
            prior, settings = priors_of(prior, settings)[0], settings.of_channel(0)
            executor = self._executor()
            self._steering = MissionPlanner(self.mission, settings, prior, executor)
            if self.live.planner.method == "horizon":
                self._snapshots = Snapshots(self.publish_on("inputs", hold=False), executor)
                self.subscribe({topics.SNAPSHOT: self._on_snapshot})
                self.every(SNAPSHOT_CHECK_PERIOD, self._fetch_estimator)
            self._waits_for_track = self.mission.refines(prior.settings if prior else None)
        self.publisher.latch(topics.PLAN, lambda: self._path)
        self.publisher.latch(topics.COMMAND, self._command)
        self.subscribe(
            {topics.STATE: self._on_state, topics.MAP: self._on_map, topics.TRACK: self._on_track}
        )
        self._link: dict[str, str] = {}
        """The values in the link's last diagnostics."""
        if self.live.links:
            self.subscribe({topics.DIAGNOSTICS: self._on_health})
        self.every(STALE_CHECK_PERIOD, self._stop_if_stale)
        self.every(self.live.checkpoint_period, self._save)

    def finish(self) -> None:
        """Stop the vehicle, and save what was spent of the budget."""
        self._stop()
        self._save()

    def health(self) -> Health:
        """Return why the vehicle is stopped, or else the planner's own condition."""
        if self._steering is None:
            return Health(
                ERROR, "stopped: it needs a region, a shore, or a boundary in [live.planner]."
            )
        if self._is_stale():
            return Health(WARN, f"stopped: {'no' if self._time is None else 'a stale'} estimate")
        return self._steering.health()

    def figures(self) -> Mapping[str, object]:
        """Return the number of plans, the budget spent, and the estimated current."""
        return self._steering.figures() if self._steering else {"plans": 0, "finished": "false"}

    def _executor(self) -> Executor:
        """Return a thread for route searches. Lock-step has none, so that a run can be repeated."""
        if self.live.lock_step:
            return InlineExecutor()
        sys.setswitchinterval(SWITCH_INTERVAL)
        return self.resources.enter_context(ThreadPoolExecutor(1))

    def _prior(self) -> FieldMap | None:
        """Load the prior map, from the estimator's copy if there is one.

        An unreadable prior is only counted, since the estimator's maps will include it anyway.
        """
        if self.live.prior is None:
            return None
        try:
            given = self.mission.given | {"region": self.mission.area}
            copy = load_prior(self.mission.out)
            return copy or open_prior(self.live.prior, given, options=self.live.chart)
        except OSError as error:
            self.tally.add("the prior cannot be read", f"{error.filename}: {error.strerror}")
            return None

    def _is_stale(self) -> bool:
        return not self._held and time.monotonic() - self._heard > self.live.command_timeout

    def _on_state(self, envelope: Envelope) -> None:
        stamp = messages.seconds(envelope.message)
        if stamp != self._time or self.live.lock_step:
            self._time, self._heard = stamp, time.monotonic()
        if self._is_stale():
            return
        if self.live.links and self._link.get("steering") != "true":
            self._stand_by(envelope)
        position = self._position(envelope)
        if self._waits_for_snapshot(stamp):
            self._held = stamp, position
            self._fetch_estimator()
        else:
            self._answer(stamp, position)

    def _answer(self, stamp: float, position: Moments) -> None:
        if steering := self._steering:
            self._velocity = tuple(steering.command(stamp, position).tolist())
            self._publish_plan(steering, stamp)
        self._publish_command(stamp)
        if self.live.lock_step:  # where a long search is no sign of a silent estimator
            self._heard, self._held = time.monotonic(), None

    def _waits_for_snapshot(self, stamp: float) -> bool:
        """Whether in lock-step the command needs a snapshot first.

        That is taken at the end of a step not yet answered, where the estimator stands still.
        """
        if not (self.live.lock_step and self._steering and self._steering.planner.needs_estimator):
            return False
        ends_step = abs(math.remainder(stamp, self.live.simulator.period)) < STAMP_TOLERANCE
        return ends_step and stamp > self._commanded

    def _on_snapshot(self, envelope: Envelope) -> None:
        if self._snapshots:
            self._snapshots.receive(envelope)
            self._fetch_estimator()

    def _fetch_estimator(self) -> None:
        """Give the planner a snapshot that has been opened, or ask for one if it needs that."""
        if not (self._snapshots and self._steering):
            return
        planner = self._steering.planner
        try:
            estimator = self._snapshots.take()
        except InputError as error:
            self.tally.add("the estimator's snapshot cannot be used", str(error))
            return
        is_wanted = planner.needs_estimator and not self._is_stale()
        if estimator:
            planner.take_estimator(estimator)
            if self._held:
                self._answer(*self._held)
        elif self._held or (is_wanted and not self.live.lock_step):
            self._snapshots.ask()

    def _on_health(self, envelope: Envelope) -> None:
        for status in envelope.message["status"]:
            if status["name"] == "link":
                self._link = status_values(status)

    def _stand_by(self, state: Envelope) -> None:
        """Tell the planner how a vehicle moves that the link is not steering."""
        velocity = messages.east_north(self.live, state.message["twist"]["twist"]["linear"])
        degrees = self._link.get("heading")
        if self._steering:
            heading = math.radians(90.0 - float(degrees)) if degrees else None
            self._steering.planner.stand_by(velocity, heading)

    def _position(self, envelope: Envelope) -> Moments:
        """Return a state's position. An invalid one stops the vehicle, and is refused."""
        entries = envelope.message["pose"]["covariance"]
        xx, yy = messages.swap_if_ned(self.live, (entries[0], entries[7]))
        mean = messages.position_of(self.live, envelope.message)
        try:
            return Moments(mean, [[xx, entries[1]], [entries[1], yy]])
        except InputError as error:
            self._stop()
            raise Refused(f"{envelope.topic}: invalid field", str(error)) from None

    def _on_map(self, envelope: Envelope) -> None:
        """Hold a map until its track arrives. If no tracks are published, use it at once."""
        self._grid = envelope
        if not self._waits_for_track:
            self._take_map(envelope, None)

    def _on_track(self, envelope: Envelope) -> None:
        points = read_track(envelope)
        if self._grid and self._grid.message["header"] == envelope.message["header"]:
            self._take_map(self._grid, points[np.isfinite(points).all(axis=1)])

    def _take_map(self, grid: Envelope, track: Array | None) -> None:
        values, message = read_grid(grid), grid.message
        is_known = np.isfinite(values).all(axis=0)
        has_land = self._steering and self._steering.planner.survey.water and is_known.any()
        if self._steering and (has_land or is_known.all()) and message["samples_used"]:
            stamp, region = messages.seconds(message), tuple(message["region"])
            self._steering.take_map(stamp, region, *values, track)

    def _publish_plan(self, steering: MissionPlanner, stamp: float) -> None:
        """Publish the next moves if the route has changed, and say when the mission has ended."""
        planner = steering.planner
        version = planner.plans, bool(planner.finished or planner.problem)
        if version != self._path_version:
            waypoints, times = steering.next_moves()
            self._path = messages.path(self.live, stamp, waypoints.tolist(), times.tolist())
            self._path_version = version
            self.publisher.refresh(topics.PLAN)
        if planner.finished and not self._has_said_finished:
            self._has_said_finished = True
            self.say(f"the mission is finished: {planner.finished}")

    def _stop_if_stale(self) -> None:
        if self._is_stale():
            self._stop()

    def _stop(self) -> None:
        """Command a stop, and withdraw the published plan."""
        self._velocity = STOP
        if self._steering:
            self._steering.planner.halt()
        if self._path and self._path["poses"]:
            self._path = messages.path(self.live, self._commanded, [], [])
            self._path_version = (0, False)
            self.publisher.refresh(topics.PLAN)
        self._publish_command(self._commanded)

    def _save(self) -> None:
        try:
            if self._steering and self._time is not None:
                self._steering.save_budget(self._time)
        except OSError as error:
            self.tally.add("the budget was not saved", error.strerror or "")

    def _publish_command(self, stamp: float) -> None:
        self._commanded = stamp
        self.publisher.refresh(topics.COMMAND)

    def _command(self) -> Message:
        return messages.twist_stamped(self.live, self._commanded, self._velocity)
