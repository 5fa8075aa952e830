"""The simulated boat's autopilot, which speaks MAVLink as ArduPilot's manual says that Rover does.

It sends only the streams that it is asked for. It begins armed and in its guided mode, and a ground
station can change that mode. It stores a route and a fence, but follows neither.
"""

import cmath
import math
from collections import deque
from typing import Any

import numpy as np

from nodes.simulator.mission_store import MissionStore
from nodes.telemetry import station
from nodes.telemetry.ports import Port
from nodes.telemetry.urls import parse_url
from online_wiener.data.events import Event, Fix, Sample
from online_wiener.data.geography import LocalFrame

BOOT_DATE = 1_750_000_000
"""Seconds since 1970 at which the simulated autopilot was switched on."""
GUIDED_TIMEOUT = 3.0
"""Seconds without a set-point after which it loiters."""
LOITER_TIME = 10.0
"""Seconds in which a loitering boat means to be back at its place."""
FIX_GAIN, VELOCITY_NOISE = 0.2, 0.05
"""The share of its distance from the last fix by which its estimate is corrected in a second, and
the error of its velocity in m/s. So its position is smooth, and its error lasts."""
SPARE_SPEED = 1.25
"""Its top speed through the water, as a multiple of the craft's usual one."""
DO_SET_MODE = 176
"""A value of MAV_CMD."""
DONE, DENIED, UNSUPPORTED = 0, 2, 3
"""Values of MAV_RESULT."""
ULTRASOUND, FACING_DOWN, ALL_ESTIMATED = 1, 25, 0x33F
"""Values of MAV_DISTANCE_SENSOR, MAV_SENSOR_ORIENTATION and EKF_STATUS_FLAGS."""

_STREAMS = (
    "GLOBAL_POSITION_INT",
    "ATTITUDE",
    "DISTANCE_SENSOR",
    "SYSTEM_TIME",
    "EKF_STATUS_REPORT",
)
_HEARD = (
    "SET_POSITION_TARGET_LOCAL_NED", "COMMAND_LONG", "SET_MODE", "MISSION_COUNT",
    "MISSION_ITEM_INT", "MISSION_REQUEST_LIST", "MISSION_REQUEST_INT",
)  # fmt: skip


class SimulatedAutopilot:
    """System 1 at `url`, on a boat whose x = y = 0 is at the latitude and longitude `origin`.

    Points and velocities are complex: east + i north, in metres and m/s.
    """

    def __init__(self, url: str, origin: tuple[float, float], speed: float) -> None:
        self._chunks: deque[bytes] = deque()
        self._station = station.Station(lambda data: self._port.send(data), _HEARD, 1, 1)
        self._port, self._frame = Port(parse_url(url), self._chunks.append), LocalFrame(origin)
        self._stores, self._top_speed = MissionStore(self._station), SPARE_SPEED * speed
        self._mode, self._time = station.ROVER_GUIDED, 0.0
        self._intervals: dict[str, float] = {}
        self._due: dict[str, float] = {}
        self._estimate: complex | None = None
        self._correction = 0j
        self._set_point, self._set_at = 0j, -math.inf
        self._loiter: complex | None = None

    def close(self) -> None:
        """Release the port."""
        self._port.close()

    def serve(self) -> None:
        """Answer what has come, and send a heartbeat if one is due by the wall clock."""
        while self._chunks:
            packets = self._station.packets(self._chunks.popleft())
            for message in filter(None, map(self._station.message, packets)):
                if message.target_system in (0, 1):
                    self._obey(message)
        flags = station.HAS_CUSTOM_MODE | station.ARMED
        self._station.beat(station.BOAT, station.ARDUPILOT, flags, self._mode)

    def command(self, current: complex) -> complex:
        """Return the velocity through the water that its controllers ask of the hull.

        It heads along a set-point, and holds that speed over the ground. So it makes up for the
        part of the `current` that is along its heading, and not for the part across it.
        """
        self.serve()
        if self._mode != station.ROVER_GUIDED or self._estimate is None:
            self._loiter = None
            return 0j
        if self._time - self._set_at <= GUIDED_TIMEOUT:
            heading = cmath.rect(1.0, cmath.phase(self._set_point))
            speed = abs(self._set_point) - (current / heading).real * bool(self._set_point)
            self._loiter, wanted = None, heading * max(speed, 0.0)
        else:
            self._loiter = self._estimate if self._loiter is None else self._loiter
            wanted = (self._loiter - self._estimate) / LOITER_TIME - current
        return wanted * min(self._top_speed / (abs(wanted) or 1.0), 1.0)

    def report(
        self,
        now: float,
        events: list[Event],
        velocity: complex,
        yaw: float,
        rng: np.random.Generator,
    ) -> None:
        """Send the streams that are due at `now` seconds since its boot.

        `events` are the sensors' since the last call, `velocity` is the true one over the ground,
        and `yaw` the heading in radians anticlockwise from east.
        """
        velocity += VELOCITY_NOISE * complex(*rng.standard_normal(2))
        if self._estimate is not None:
            self._estimate += (velocity + self._correction) * (now - self._time)
        self._time, depth = now, None
        for event in events:
            if isinstance(event, Fix):
                fix = complex(event.x, event.y)
                self._estimate = fix if self._estimate is None else self._estimate
                self._correction = FIX_GAIN * (fix - self._estimate)
            elif isinstance(event, Sample):
                depth = event.value
        for name, fields in self._messages(velocity, yaw, depth).items():
            if name in self._intervals and now >= self._due.get(name, 0.0) - 1e-6:
                self._due[name] = now + self._intervals[name]
                self._station.send(name, **fields)

    def _messages(
        self, velocity: complex, yaw: float, depth: float | None
    ) -> dict[str, dict[str, Any]]:
        boot, bearing = round(1000 * self._time), (math.pi / 2 - yaw) % math.tau
        variances = ("velocity", "pos_horiz", "pos_vert", "compass", "terrain_alt")
        found: dict[str, dict[str, Any]] = {
            "SYSTEM_TIME": {
                "time_unix_usec": BOOT_DATE * 10**6 + 1000 * boot,
                "time_boot_ms": boot,
            },
            "EKF_STATUS_REPORT": {"flags": ALL_ESTIMATED}
            | {f"{name}_variance": 0.1 for name in variances},
            "ATTITUDE": {"time_boot_ms": boot, "yaw": math.remainder(bearing, math.tau)}
            | dict.fromkeys(("roll", "pitch", "rollspeed", "pitchspeed", "yawspeed"), 0.0),
        }
        if self._estimate is not None:
            latitude, longitude = self._frame.to_geographic(
                self._estimate.real, self._estimate.imag
            )
            found["GLOBAL_POSITION_INT"] = {
                "time_boot_ms": boot, "lat": round(latitude * 1e7), "lon": round(longitude * 1e7),
                "alt": 0, "relative_alt": 0, "vx": round(100 * velocity.imag),
                "vy": round(100 * velocity.real), "vz": 0,
                "hdg": round(100 * math.degrees(bearing)) % 36000,
            }  # fmt: skip
        if depth is not None:
            found["DISTANCE_SENSOR"] = {
                "time_boot_ms": boot, "min_distance": 30, "max_distance": 10_000,
                "current_distance": min(max(round(100 * depth), 0), 65535), "type": ULTRASOUND,
                "id": 0, "orientation": FACING_DOWN, "covariance": 255,
            }  # fmt: skip
        return found

    def _obey(self, message: Any) -> None:
        kind = message.get_type()
        if kind == "SET_POSITION_TARGET_LOCAL_NED":
            velocity, ignores_it = complex(message.vy, message.vx), message.type_mask & 0b11000
            if self._mode == station.ROVER_GUIDED and not ignores_it and cmath.isfinite(velocity):
                self._set_point, self._set_at = velocity, self._time
        elif kind == "SET_MODE":
            self._mode = message.custom_mode
        elif kind == "COMMAND_LONG":
            self._station.send("COMMAND_ACK", command=message.command, result=self._do(message))
        else:
            self._stores.answer(message)

    def _do(self, command: Any) -> int:
        if not math.isfinite(command.param1 + command.param2):
            return DENIED
        if command.command == DO_SET_MODE:
            self._mode = int(command.param2) % 2**32
            return DONE
        if command.command != station.SET_MESSAGE_INTERVAL:
            return UNSUPPORTED
        kind = self._station.dialect.mavlink_map.get(int(command.param1))
        if not (kind and kind.msgname in _STREAMS):
            return DENIED
        self._intervals.pop(kind.msgname, None)
        if command.param2 > 0:
            self._intervals[kind.msgname] = command.param2 / 1e6
        return DONE
