"""The simulator node."""

import time
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np

from nodes.messaging import messages, topics
from nodes.messaging.health import MIXED_INPUTS, REAL_VEHICLE_ADVICE, WARN, Health, status_values
from nodes.messaging.node import Fatal, Node
from nodes.messaging.schemas import Message
from nodes.messaging.wire import Envelope
from nodes.simulator.autopilot import SimulatedAutopilot
from nodes.simulator.world import (
    EKF_STREAM,
    SENSOR_STREAM,
    CraftVehicle,
    Vehicle,
    true_field,
    world_settings,
)
from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.data.events import Event, Fix, Sample, Velocity
from online_wiener.survey.simulated.vehicles import CRAFTS

STEP_RESEND_PERIOD = 1.0
"""Seconds without an answer after which a step in lock-step, or the last step, is sent again.

A shorter period recovers sooner from a restart of another node, and sends more duplicates to a slow
one.
"""
STAMP_ROUNDING = 1e-6
"""Seconds by which a command's stamp may fall short of the step that it answers, from rounding."""
SERVE_PERIOD = 0.01
"""Seconds between the autopilot's answers. Less uploads a route sooner, and wakes it more."""
NO_COVARIANCE = ((0.0, 0.0), (0.0, 0.0))


class SimulatorNode(Node):
    """Publishes what a vehicle would, and obeys the planner. It ends after its `steps`.

    In lock-step it takes a step when the planner has answered the last one. Otherwise it is paced
    by the wall clock, and stops the vehicle when the last command is too old. With `mavlink`, the
    boat's readings and commands pass through a `SimulatedAutopilot` alone.
    """

    name = endpoint = "simulator"
    has_files = True

    def start(self) -> None:
        """Build the world, or resume it from the true track. The first step waits for the nodes."""
        self._table, self._settings = self.live.simulator, world_settings(self.mission)
        is_ideal = self._table.vehicle == "ideal"
        if not self.live.fixes and (self._table.fix_every or not is_ideal):
            raise InputError("fix_every, the boat and the AUV each need a topic in fixes.")
        if len(self.mission.settings.channel_names) > 1:
            raise InputError(
                "The simulator has one field, and the config has several channels. "
                "Leave the simulator out of nodes in [live]."
            )
        self._autopilot = None
        if url := self._table.mavlink:
            if self._table.vehicle != "boat" or not self._settings.origin:
                raise InputError(
                    'mavlink in [live.simulator] needs an origin, and vehicle = "boat".'
                )
            autopilot = SimulatedAutopilot(url, self._settings.origin, CRAFTS["boat"].speed)
            self._autopilot = self.resources.enter_context(closing(autopilot))
            self.every(SERVE_PERIOD, autopilot.serve)
        self._field = true_field(self.mission)
        self._vehicle = (
            Vehicle(self.mission) if is_ideal else CraftVehicle(self.mission, self._field)
        )
        self._inputs = self.publish_on("inputs")
        needed = [] if self._autopilot else ["estimator"]
        self._waiting, self._has_begun = {*needed, *self._table.wait_for} - {self.name}, False
        self._command, self._commanded = np.zeros(2), -np.inf
        self._frames: list[bytes] = []
        self._sent = 0.0
        self.publisher.latch(topics.TRUE_MAP, self._true_map)
        self.subscribe(
            {
                topics.COMMAND: self._on_command,
                topics.PROGRESS: self._on_progress,
                topics.DIAGNOSTICS: self._on_health,
            }
        )
        self.every(0.05, self._tick)
        if not self.live.lock_step:
            self.every(self._table.period / self._table.rate, self._pace)

    def finish(self) -> None:
        """Close the file of the true track."""
        self._vehicle.close()

    def health(self) -> Health:
        """Name the nodes that it waits for, until it has sent its first step."""
        if self._has_begun:
            return Health()
        return Health(WARN, f"waiting for {', '.join(sorted(self._waiting))}", ready=False)

    def figures(self) -> Mapping[str, object]:
        """Return the number of the present step."""
        return {"step": self._vehicle.step}

    @property
    def _now(self) -> float:
        """The stamp of the present step, in seconds. It is never 0, which would mean no stamp."""
        return (self._vehicle.step + 1) * self._table.period

    @property
    def _is_done(self) -> bool:
        return self._table.steps is not None and self._vehicle.step >= self._table.steps

    def _on_health(self, envelope: Envelope) -> None:
        for status in envelope.message["status"]:
            if status["message"].startswith(MIXED_INPUTS):
                cause = "This run is simulated, but another source sends inputs."
                raise Fatal(f"{cause} {REAL_VEHICLE_ADVICE}")
            if status_values(status).get("ready") == "true":
                self._waiting.discard(status["name"])

    def _on_command(self, envelope: Envelope) -> None:
        linear = envelope.message["twist"]["linear"]
        self._command = np.nan_to_num(messages.east_north(self.live, linear), posinf=0, neginf=0)
        self._commanded = messages.seconds(envelope.message)
        is_answer = self._commanded > self._now - STAMP_ROUNDING
        if self.live.lock_step and self._frames and is_answer and not self._is_done:
            self._vehicle.move(self._command)
            self._publish()

    def _on_progress(self, envelope: Envelope) -> None:
        message = envelope.message
        if message["source"] == self.network.source and message["number"] == self._table.steps:
            self.stop()

    def _tick(self) -> None:
        """Send the first step once the other nodes are ready, and repeat one that has no answer."""
        if not self._has_begun:
            if not self._waiting and (self._autopilot or self._inputs.wanted(self.live.velocity)):
                self._publish()
        elif self._autopilot:
            self.stopping |= self._is_done
        elif (
            self.live.lock_step or self._is_done
        ) and time.monotonic() - self._sent > STEP_RESEND_PERIOD:
            self._sent = time.monotonic()
            for frame in self._frames:
                self._inputs.forward(frame)

    def _pace(self) -> None:
        """Take one step by the wall clock, with the last command unless that has timed out."""
        if not self._has_begun or self._is_done:
            return
        if self._autopilot:
            wanted = self._autopilot.command(CRAFTS["boat"].current)
            velocity = np.array([wanted.real, wanted.imag])
        else:
            age = (self._now - self._commanded) / max(self._table.rate, 1.0)
            velocity = self._command * (age <= self.live.command_timeout + self._table.period)
        if not isinstance(self._vehicle, CraftVehicle):
            self._send_velocity(self._now, self._vehicle.reckoned, velocity)
        self._vehicle.move(velocity)
        self._publish()

    def _publish(self) -> None:
        """Send this step's readings, and the truth."""
        live, vehicle, self._frames, self._sent = self.live, self._vehicle, [], time.monotonic()
        self._has_begun = True
        if not isinstance(vehicle, CraftVehicle):
            self._send_ideal_readings()
        elif self._autopilot:
            motion = complex(*vehicle.velocity), vehicle.heading
            self._autopilot.report(self._now, vehicle.readings, *motion, vehicle.random(EKF_STREAM))
        else:
            for event in vehicle.readings:
                self._send_reading(event)
        if not self._autopilot and (live.lock_step or self._is_done):
            self._send(topics.REQUEST, messages.request(messages.FLUSH, vehicle.step))
        true = vehicle.position.tolist(), NO_COVARIANCE, vehicle.velocity.tolist()
        self.publisher.send(topics.TRUE_STATE, messages.odometry(live, self._now, *true))

    def _send_reading(self, event: Event) -> None:
        match event:
            case Fix():
                cov = ((event.std or 0.0) ** 2 * np.eye(2)).tolist()
                fix = messages.pose_stamped(self.live, event.time, (event.x, event.y), cov)
                self._send(self.live.fixes[0], fix, topics.POSE)
            case Velocity():
                self._send_velocity(event.time, self._vehicle.reckoned, np.r_[event.vx, event.vy])
            case Sample():
                self._send(self.live.sample_topics[0], *self._sample(event.time, event.value))

    def _send_ideal_readings(self) -> None:
        """Send the ideal vehicle's sample and any fix.

        In lock-step, the velocity of the step just taken goes first, with that step's stamp.
        """
        live, vehicle = self.live, self._vehicle
        rng = vehicle.random(SENSOR_STREAM)
        period, every = self._table.period, self._table.fix_every
        if live.lock_step and vehicle.step:
            before = vehicle.reckoned - period * vehicle.velocity
            self._send_velocity(vehicle.step * period, before, vehicle.velocity)
        elif not (vehicle.step or live.fixes):
            self._send_velocity(self._now, vehicle.reckoned, vehicle.velocity)
        noise, sample_noise = self._settings.fix_noise, self._settings.sensor_noise
        value = float(self._field(vehicle.position) + rng.normal(0.0, sample_noise))
        if live.fixes and (vehicle.step == 0 or (every and vehicle.step % every == 0)):
            x, y = rng.normal(vehicle.position, noise).tolist()
            self._send_reading(Fix(self._now, x, y, noise))
        self._send_reading(Sample(self._now, value))

    def _send_velocity(self, stamp: float, position: Array, velocity: Array) -> None:
        motion = position.tolist(), NO_COVARIANCE, velocity.tolist()
        self._send(
            self.live.velocity, messages.odometry(self.live, stamp, *motion), topics.ODOMETRY
        )

    def _send(self, topic: str, message: Message, kind: str | None = None) -> None:
        self._frames.append(self._inputs.send(topic, message, kind))

    def _sample(self, stamp: float, value: float) -> tuple[Message, str]:
        """Return a message with `value` in the field that the config names, and its type."""
        header, field = messages.header(stamp), self.live.sample_fields[0]
        if field not in ("", "range"):
            content: Any = value
            for name in reversed(field.split(".")):
                content = {name: content}
            return {"header": header, **content}, f"{topics.PACKAGE}/msg/Simulated"
        limits = dict.fromkeys(("field_of_view", "min_range", "max_range", "variance"), 0.0)
        return {"header": header, "radiation_type": 0, "range": value, **limits}, topics.RANGE

    def _true_map(self) -> Message:
        return messages.field_grid(
            self.live, self._settings, 0.0, lambda at: (self._field(at), 0.0 * at[..., 0]), 0
        )
