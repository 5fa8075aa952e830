"""One party on a MAVLink network, and what the heartbeats say of the autopilots on it."""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from online_wiener.sensors.mavlink.packets import Packet, PacketCutter, dialect
from online_wiener.sensors.readings import FaultCounts

OWN_SYSTEM, ONBOARD_COMPUTER = 250, 191
"""Our system and component. The system is not 255, whose heartbeat would keep ArduPilot from
noticing that the operator's ground station is lost."""
HEARTBEAT_PERIOD = 1.0
"""Seconds, as the protocol asks."""
HEARTBEAT_SILENCE = 2.5
"""Seconds without a heartbeat after which an autopilot's mode is unknown. More ride out more lost
packets, and go on steering for longer after a change of mode that was not heard."""

ARDUPILOT, NO_AUTOPILOT, PX4 = 3, 8, 12
"""Values of MAV_AUTOPILOT."""
ROVER, BOAT, ONBOARD_CONTROLLER = 10, 11, 18
"""Values of MAV_TYPE."""
HAS_CUSTOM_MODE, ARMED = 1, 128
"""Bits of MAV_MODE_FLAG."""
ACTIVE = 4
"""A value of MAV_STATE."""
SET_MESSAGE_INTERVAL = 511
"""A value of MAV_CMD. It is the only command that the link ever sends."""
ROVER_AUTO, ROVER_GUIDED = 10, 15
"""The custom modes of ArduPilot's Rover, which also drives boats."""
PX4_AUTO, PX4_OFFBOARD = 4, 6
"""PX4's main modes, which are the third byte of its custom mode."""


class Station:
    """Packs messages for `send`, and unpacks those of the names `wanted`.

    Creating it raises InputError if pymavlink, which has their published definitions, is missing.
    """

    def __init__(
        self,
        send: Callable[[bytes], None],
        wanted: Collection[str],
        system: int = OWN_SYSTEM,
        component: int = ONBOARD_COMPUTER,
    ) -> None:
        self.dialect, self._cutter = dialect("MAVLink"), PacketCutter("MAVLink")
        self._codec = self.dialect.MAVLink(None, system, component)
        self._send, self._wanted, self._beaten = send, wanted, -math.inf

    def send(self, name: str, **fields: Any) -> None:
        """Send the message `name`, in MAVLink 2."""
        self._send(getattr(self._codec, f"{name.lower()}_encode")(**fields).pack(self._codec))
        self._codec.seq = (self._codec.seq + 1) % 256

    def beat(
        self,
        kind: int = ONBOARD_CONTROLLER,
        firmware: int = NO_AUTOPILOT,
        flags: int = 0,
        mode: int = 0,
    ) -> None:
        """Send a heartbeat, if one is due. By default it is that of a computer on board."""
        if time.monotonic() - self._beaten >= HEARTBEAT_PERIOD:
            self._beaten = time.monotonic()
            self.send(
                "HEARTBEAT", type=kind, autopilot=firmware, base_mode=flags, custom_mode=mode,
                system_status=ACTIVE,
            )  # fmt: skip

    def packets(self, chunk: bytes) -> list[Packet]:
        """Return the packets of known kinds that the next bytes complete."""
        return [packet for packet in self._cutter.cut(chunk, FaultCounts()) if packet.kind]

    def message(self, packet: Packet) -> Any:
        """Return a packet as pymavlink's message, or None if it is not wanted."""
        if packet.kind.msgname not in self._wanted:
            return None
        try:
            return self._codec.decode(bytearray(packet.whole))
        except self.dialect.MAVError:
            return None


@dataclass(frozen=True)
class Autopilot:
    """What a heartbeat said, at the monotonic time `heard`."""

    system: int
    component: int
    firmware: int
    mode: int | None
    """The mode of a rover or a boat with ArduPilot or PX4, and otherwise None."""
    is_armed: bool
    heard: float

    @classmethod
    def of(cls, message: Any) -> "Autopilot | None":
        """Return the autopilot whose heartbeat `message` is, or None for any other message."""
        if not message or message.get_type() != "HEARTBEAT" or message.autopilot == NO_AUTOPILOT:
            return None
        modes = {ARDUPILOT: message.custom_mode, PX4: message.custom_mode >> 16 & 0xFF}
        has_mode = message.type in (ROVER, BOAT) and message.base_mode & HAS_CUSTOM_MODE
        return cls(
            message.get_srcSystem(), message.get_srcComponent(), message.autopilot,
            modes.get(message.autopilot) if has_mode else None, bool(message.base_mode & ARMED),
            time.monotonic(),
        )  # fmt: skip

    @property
    def target(self) -> dict[str, int]:
        """The fields that address a message to it."""
        return {"target_system": self.system, "target_component": self.component}

    @property
    def is_guided(self) -> bool:
        """Whether it is in the mode in which it follows set-points."""
        return self.mode == (PX4_OFFBOARD if self.firmware == PX4 else ROVER_GUIDED)

    @property
    def may_run_a_mission(self) -> bool:
        """Whether it is armed, and is not known to be out of its automatic mode."""
        auto = PX4_AUTO if self.firmware == PX4 else ROVER_AUTO
        return self.is_armed and self.mode in (auto, None)
