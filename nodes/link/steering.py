"""Sends the planner's velocity to the autopilot, while the operator allows it and all is well."""

import math
import time
from collections.abc import Mapping

from nodes.link.autopilot import AutopilotWatch
from nodes.messaging.config import Live
from nodes.messaging.node import HEALTH_PERIOD
from nodes.telemetry.station import ARDUPILOT, HEARTBEAT_SILENCE, PX4, Autopilot
from online_wiener.sensors.keys import NONE
from online_wiener.sensors.reception import Reception

REPEAT_PERIOD = 0.2
"""Seconds after which a set-point is sent again. PX4 needs two in a second. Less survives a worse
radio, and takes more of it."""
STOPPING = 1.0
"""Seconds for which a stop is repeated. Then nothing is sent, so that the autopilot's own timeout
takes over. More get through a worse radio, and let a boat drift for longer before it loiters."""
LOCAL_NED = 1
"""A value of MAV_FRAME."""
VELOCITY_ONLY, AND_YAW_RATE = 0x0DE7, 0x05E7
"""Masks of POSITION_TARGET_TYPEMASK. ArduPilot heads along a velocity alone, and so would turn
north for a velocity of zero. Its stop has a yaw rate of zero too."""


class SetPoints:
    """Decides at each `update` whether to send the last command, a stop, or nothing."""

    def __init__(self, live: Live, watch: AutopilotWatch) -> None:
        self._live, self._watch = live, watch
        self._patience = max(live.command_timeout - REPEAT_PERIOD, live.command_timeout / 2)
        """The age at which a command is given up, so that the stop is out within the timeout."""
        self._velocity, self._measured = 0j, -math.inf
        self._nodes: dict[str, tuple[float, Mapping[str, str]]] = {}
        self._began, self._sent, self._stop_until = time.monotonic(), -math.inf, -math.inf
        self.why_not = "it is starting"
        """Why the planner's commands are not being sent, or ""."""
        self.is_trouble = False
        """Whether that is a fault, and neither the operator's choice nor the mission's end."""
        self.count = 0
        """The set-points that have been sent."""

    @property
    def is_steering(self) -> bool:
        """Whether the vehicle should be following the planner."""
        autopilot = self._watch.autopilot
        return bool(not self.why_not and autopilot and autopilot.is_armed)

    def take_command(self, stamp: float, velocity: complex, reception: Reception | None) -> None:
        """Take a velocity, east + i north in m/s, that answers the state of `stamp` seconds.

        Its age counts from when the bytes of that state came, so it has every delay on the way.
        """
        stamps = reversed(reception.stamps) if reception and math.isfinite(abs(velocity)) else ()
        self._measured = next((came for t, came in stamps if t <= stamp + 1e-6), -math.inf)
        self._velocity, self._sent = velocity, self._sent if self.why_not else -math.inf

    def take_status(self, name: str, values: Mapping[str, str]) -> None:
        """Take the values in a node's diagnostics."""
        if name in ("estimator", "planner", "recorder", "view"):
            self._nodes[name] = (time.monotonic(), values)

    def update(self, now: float, reception: Reception | None, *, is_ending: bool = False) -> None:
        """Send what is due. `now` is the time on the clock of the reception's arrivals."""
        autopilot, was_sending = self._watch.autopilot, not self.why_not
        fault, choice = self._fault(now, reception), self._choice(is_ending)
        self.why_not, self.is_trouble = choice or fault, bool(fault and not choice)
        if was_sending != (not self.why_not):
            self._sent, self._stop_until = -math.inf, time.monotonic() + STOPPING
        if not autopilot or time.monotonic() - self._sent < REPEAT_PERIOD:
            return
        is_stopping = autopilot.is_guided and time.monotonic() < self._stop_until
        stands_by = self._live.link.standby and autopilot.firmware == PX4
        if not self.why_not:
            self._send(autopilot, self._velocity)
        elif is_stopping or (stands_by and not self._vehicle_fault()):
            self._send(autopilot, 0j)

    @property
    def is_stopped(self) -> bool:
        """Whether it is not steering, and has no stop to repeat."""
        return bool(self.why_not) and time.monotonic() >= self._stop_until

    def _choice(self, is_ending: bool) -> str:
        autopilot = self._watch.autopilot
        if is_ending or self._figure("planner", "finished") == "true":
            return "the mission has ended"
        if autopilot and not self._vehicle_fault() and not autopilot.is_guided:
            return f"it is not in {'offboard' if autopilot.firmware == PX4 else 'guided'} mode"
        return ""

    def _vehicle_fault(self) -> str:
        watch = self._watch
        if not watch.autopilot or time.monotonic() - watch.autopilot.heard > HEARTBEAT_SILENCE:
            return "the autopilot is silent"
        if watch.others and not self._live.link.system:
            return "there are several autopilots, so set system in [live.link]"
        return "it is no boat or rover of ArduPilot or PX4" if watch.autopilot.mode is None else ""

    def _fault(self, now: float, reception: Reception | None) -> str:
        if fault := self._vehicle_fault():
            return fault
        silence = max(self._patience, 3 * HEALTH_PERIOD)
        for name, (heard, _) in self._nodes.items():
            if time.monotonic() - heard > silence:
                return f"the {name} is silent"
        fixed = reception.arrivals["fix"] if reception else ()
        has_fix = self._live.link.fix == NONE or (fixed and now - fixed[-1] <= self._patience)
        if not has_fix or self._figure("estimator", "position") == "lost":
            return "the position is lost"
        if now - self._measured > self._patience or "planner" not in self._nodes:
            return "there is no fresh command"
        return ""

    def _figure(self, node: str, key: str) -> str | None:
        return self._nodes[node][1].get(key) if node in self._nodes else None

    def _send(self, autopilot: Autopilot, velocity: complex) -> None:
        self._sent, self.count = time.monotonic(), self.count + 1
        is_stop = velocity == 0 and autopilot.firmware == ARDUPILOT
        unused = dict.fromkeys(("x", "y", "z", "vz", "afx", "afy", "afz", "yaw", "yaw_rate"), 0.0)
        self._watch.station.send(
            "SET_POSITION_TARGET_LOCAL_NED",
            time_boot_ms=round(1000 * (self._sent - self._began)) % 2**32,
            coordinate_frame=LOCAL_NED,
            type_mask=AND_YAW_RATE if is_stop else VELOCITY_ONLY,
            vx=velocity.imag,
            vy=velocity.real,
            **autopilot.target,
            **unused,
        )
