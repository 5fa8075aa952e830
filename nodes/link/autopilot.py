"""Follows one autopilot on a MAVLink network, and asks it for the messages that a map needs."""

import math
import time
from collections import Counter
from collections.abc import Callable

from nodes.messaging.config import LinkTable
from nodes.telemetry.station import HEARTBEAT_SILENCE, SET_MESSAGE_INTERVAL, Autopilot, Station
from online_wiener.sensors.mavlink import names

STREAMS = {
    "GLOBAL_POSITION_INT": 5.0, "ATTITUDE": 5.0, "SYSTEM_TIME": 1.0, "EKF_STATUS_REPORT": 2.0,
}  # fmt: skip
"""The messages of the navigation, and how many to ask for in a second. More place the samples
better in a turn, and take more of a radio."""
DEPTHS, SAMPLE_RATE = ("WATER_DEPTH", "DISTANCE_SENSOR"), 5.0
"""The same for the value. An autopilot repeats the reading of a slower sensor."""
REQUEST_PERIOD = 1.5
"""Seconds over which the rates are counted, and between requests. Less has the messages sooner, and
takes a short dropout for a low rate."""
MOST_REQUESTS = 3
"""Requests in a row for one message that have no effect. More get through a worse radio, and fill
the operator's screen with refusals of a message that the firmware lacks."""


class AutopilotWatch:
    """Knows the `autopilot` of `system`, or if that is None of the first that is heard."""

    def __init__(self, send: Callable[[bytes], None], table: LinkTable, system: int | None) -> None:
        self.station, self.system = Station(send, ["HEARTBEAT"]), system
        self.autopilot: Autopilot | None = None
        self.others: set[int] = set()
        """The systems of any other autopilots that have been heard."""
        self.packets = 0
        """How many valid packets have come, from anyone."""
        known = {kind.msgname: kind.id for kind in self.station.dialect.mavlink_map.values()}
        given = map(
            names.parse, filter(None, (table.value, table.fix, table.motion, table.heading))
        )
        named = [name.message.upper() for name in given if name]
        wanted = dict.fromkeys([*DEPTHS * ("DEPTH" in named), *named], SAMPLE_RATE) | STREAMS
        self._rates = {known[name]: rate for name, rate in wanted.items() if name in known}
        self._counts, self._requests = Counter[int](), Counter[int]()
        self._counted_from = -math.inf

    def hear(self, chunk: bytes) -> list[bytes]:
        """Take the next bytes of the link, and return the valid packets in them."""
        packets = self.station.packets(chunk)
        self.packets += len(packets)
        for packet in packets:
            if autopilot := Autopilot.of(self.station.message(packet)):
                self._note(autopilot)
            if packet.sender[0] == self.system:
                self._counts[packet.kind.id] += 1
        return [packet.whole for packet in packets]

    def keep_up(self) -> None:
        """Send our heartbeat, and ask for each message that comes at under half its rate.

        One that comes often enough is left alone, since another program may want it as it is.
        """
        self.station.beat()
        seconds = time.monotonic() - self._counted_from
        if not self.autopilot or seconds < REQUEST_PERIOD:
            return
        for number, rate in self._rates.items():
            if self._counts[number] >= seconds * rate / 2:
                self._requests[number] = 0
            elif self._requests[number] < MOST_REQUESTS and self._counts:
                self._requests[number] += 1
                self._request(self.autopilot, number, rate)
        self._counts.clear()
        self._counted_from = time.monotonic()

    def _note(self, autopilot: Autopilot) -> None:
        before, self.system = self.autopilot, self.system or autopilot.system
        if autopilot.system != self.system:
            self.others.add(autopilot.system)
        elif not before or before.component == autopilot.component:
            self.autopilot = autopilot
            if not before or autopilot.heard - before.heard > HEARTBEAT_SILENCE:  # a reboot, maybe
                self._requests.clear()
                self._counts.clear()
                self._counted_from = autopilot.heard

    def _request(self, autopilot: Autopilot, number: int, rate: float) -> None:
        unused = {f"param{k}": 0.0 for k in range(3, 8)}
        self.station.send(
            "COMMAND_LONG", **autopilot.target, command=SET_MESSAGE_INTERVAL, confirmation=0,
            param1=number, param2=1e6 / rate, **unused,
        )  # fmt: skip
