"""Sends a QGroundControl plan to an autopilot by MAVLink's mission protocol, and reads it back."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from nodes.telemetry.ports import READ_WAIT, Port
from nodes.telemetry.station import ARDUPILOT, HEARTBEAT_PERIOD, OWN_SYSTEM, Autopilot, Station
from nodes.telemetry.urls import Url
from online_wiener.core.errors import InputError

ROUTE, FENCE = 0, 1
"""Values of MAV_MISSION_TYPE."""
PARTS = {ROUTE: "route", FENCE: "fence"}
ACCEPTED, OUT_OF_SEQUENCE = 0, 13
"""Values of MAV_MISSION_RESULT."""
WAYPOINT, CHANGE_SPEED, INSIDE, OUTSIDE = 16, 178, 5001, 5002
"""Values of MAV_CMD. The last two are the corners of a polygon to keep in, or to keep out of."""
GLOBAL = 0
"""A value of MAV_FRAME."""

ANSWER_WAIT, ATTEMPTS = 1.5, 6
"""Seconds to wait for an answer, as the protocol suggests, and how often a message is sent. More of
either get through a worse radio, and take longer to give up."""
AUTOPILOT_WAIT = 15.0
"""Seconds to wait for a heartbeat. More outlast the start of an autopilot, and take longer."""
PLACE_TOLERANCE = 20
"""In 1e-7 degrees, about 0.2 m: how far from where it was sent a place may come back."""

_MESSAGES = (
    "HEARTBEAT", "MISSION_REQUEST", "MISSION_REQUEST_INT", "MISSION_ACK", "MISSION_COUNT",
    "MISSION_ITEM_INT",
)  # fmt: skip


class MissionItem(NamedTuple):
    """The fields of a MISSION_ITEM_INT that say what it is. x and y are in 1e-7 degrees."""

    command: int
    frame: int
    param1: float
    param2: float
    param3: float
    param4: float
    x: int
    y: int
    z: float

    @classmethod
    def at(cls, command: int, frame: int, params: Sequence[float | None]) -> "MissionItem":
        """Return the item of a plan's seven `params`, whose fifth and sixth are degrees."""
        a, b, c, d, x, y, z = (math.nan if each is None else each for each in params)
        return cls(command, frame, a, b, c, d, round(x * 1e7), round(y * 1e7), z)

    @classmethod
    def of(cls, message: Any) -> "MissionItem":
        """Return the item in a MISSION_ITEM_INT."""
        return cls(*(getattr(message, name) for name in cls._fields))

    def is_kept_in(self, other: "MissionItem") -> bool:
        """Return whether `other` means the same. Autopilots keep only the fields that they use."""
        if self.command == CHANGE_SPEED:
            is_same = math.isclose(self.param2, other.param2, abs_tol=0.01)
        else:
            is_same = max(abs(self.x - other.x), abs(self.y - other.y)) <= PLACE_TOLERANCE
        is_corner = self.command in (INSIDE, OUTSIDE)
        return (
            is_same
            and self.command == other.command
            and (not is_corner or self.param1 == other.param1)
        )


def items_of(plan: Mapping[str, Any], firmware: int) -> dict[int, list[MissionItem]]:
    """Return the fence and the route of a `plan`. ArduPilot's route begins with its home."""
    mission = plan["mission"]
    route = [MissionItem.at(e["command"], e["frame"], e["params"]) for e in mission["items"]]
    home = MissionItem.at(WAYPOINT, GLOBAL, [0, 0, 0, 0, *mission["plannedHomePosition"]])
    fence = [
        MissionItem.at(
            INSIDE if ring["inclusion"] else OUTSIDE,
            GLOBAL,
            [len(ring["polygon"]), 0, 0, 0, *corner, 0],
        )
        for ring in plan["geoFence"]["polygons"]
        for corner in ring["polygon"]
    ]
    return {FENCE: fence, ROUTE: [home] * (firmware == ARDUPILOT) + route}


def upload(
    url: Url, plan: Mapping[str, Any], system: int | None, say: Callable[[str], None]
) -> None:
    """Replace the fence and the route of the autopilot at `url`, and check both.

    `system` is needed only if there are several. `say` is told of each part that has been checked.

    Raises:
        InputError: No autopilot answers, it may be under way, or it refuses or alters a part.
    """
    with closing(MissionClient(url)) as client:
        autopilot = client.find(system)
        if autopilot.may_run_a_mission:
            raise InputError(
                f"System {autopilot.system} is armed, and may be running a mission, so nothing was "
                "sent. Disarm it, or take it out of its automatic mode."
            )
        # The fence goes first, so that a vehicle never has the new route within an old fence.
        for part, items in items_of(plan, autopilot.firmware).items():
            client.write(part, items)
            first = int(part == ROUTE and autopilot.firmware == ARDUPILOT)  # it keeps its own home
            _compare(part, items, client.read(part), first)
            say(f"System {autopilot.system} has the {PARTS[part]}: {len(items)} items, read back.")


def _compare(part: int, sent: list[MissionItem], kept: list[MissionItem], first: int) -> None:
    if len(sent) != len(kept):
        fault = f"has {len(kept)} items, and not {len(sent)}"
    elif wrong := [i for i in range(first, len(sent)) if not sent[i].is_kept_in(kept[i])]:
        fault = f"differs from what was sent, at item {wrong[0]}"
    else:
        return
    raise InputError(f"The autopilot's {PARTS[part]} {fault}. Do not run it: upload it again.")


class MissionClient:
    """The ground station's side of the protocol, at `url`. Call `find` first."""

    def __init__(self, url: Url) -> None:
        self._chunks: SimpleQueue[bytes] = SimpleQueue()
        self._station = Station(lambda data: self._port.send(data), _MESSAGES)
        self._port, self._messages = Port(url, self._chunks.put), deque[Any]()
        self._target: dict[str, int] = {}

    def close(self) -> None:
        """Release the port."""
        self._port.close()

    def find(self, system: int | None) -> Autopilot:
        """Return the autopilot of `system`, or else the only one, and talk to that from now on."""
        found, deadline = dict[int, Autopilot](), time.monotonic() + AUTOPILOT_WAIT
        while system not in found and (message := self._next(deadline)):
            if autopilot := Autopilot.of(message):
                if not (found or system):  # any other has its turn within a period
                    deadline = time.monotonic() + 1.5 * HEARTBEAT_PERIOD
                found[autopilot.system] = autopilot
        url, heard = self._port.url, " and ".join(map(str, sorted(found)))
        if len(found) > 1 and not system:
            raise InputError(f"{url} has the systems {heard}. Choose with system in [live.link].")
        if not (autopilot := found.get(system or min(found, default=0))):
            cause = self._port.problem or (f"it has only {heard}" if found else "no heartbeat came")
            who = f"System {system} is not" if system else "No autopilot is"
            raise InputError(f"{who} at {url}: {cause}. Check the address, and the vehicle.")
        self._target = autopilot.target
        return autopilot

    def write(self, part: int, items: Sequence[MissionItem]) -> None:
        """Replace the route or the fence, with each item that the autopilot asks for."""
        kinds, asked = ("MISSION_REQUEST_INT", "MISSION_REQUEST", "MISSION_ACK"), list[int]()

        def is_answer(message: Any) -> bool:
            is_whole = len(set(asked)) == len(items)
            return message.seq < len(items) if message.get_type() != "MISSION_ACK" else is_whole

        answer = self._ask(part, "MISSION_COUNT", {"count": len(items)}, kinds, is_answer)
        while answer.get_type() != "MISSION_ACK":
            asked.append(seq := answer.seq)
            if asked.count(seq) > ATTEMPTS**2:
                raise InputError(f"The autopilot does not get item {seq} of the {PARTS[part]}.")
            fields = {"seq": seq, "current": int(seq == 0), "autocontinue": 1}
            try:
                answer = self._ask(
                    part, "MISSION_ITEM_INT", fields | items[seq]._asdict(), kinds, is_answer
                )
            except UnansweredError:
                if len(set(asked)) < len(items):
                    raise
                return  # only the acknowledgement may be lost, which reading back will show

    def read(self, part: int) -> list[MissionItem]:
        """Return the route or the fence as the autopilot has it."""
        count = self._ask(part, "MISSION_REQUEST_LIST", {}, ("MISSION_COUNT",)).count
        items: list[MissionItem] = []
        while len(items) < count:
            item = self._ask(
                part, "MISSION_REQUEST_INT", {"seq": len(items)}, ("MISSION_ITEM_INT",),
                lambda message: message.seq == len(items),
            )  # fmt: skip
            items.append(MissionItem.of(item))
        self._station.send("MISSION_ACK", **self._target, type=ACCEPTED, mission_type=part)
        return items

    def _ask(
        self,
        part: int,
        name: str,
        fields: Mapping[str, Any],
        answers: Sequence[str],
        fits: Callable[[Any], bool] = lambda message: True,
    ) -> Any:
        """Send a message until one of the kinds `answers` comes that `fits`, and return that."""
        for _ in range(ATTEMPTS):
            self._station.send(name, **self._target, **fields, mission_type=part)
            deadline = time.monotonic() + ANSWER_WAIT
            while message := self._next(deadline):
                if not self._is_for_us(message, part):
                    continue
                kind = message.get_type()
                # ArduPilot says OUT_OF_SEQUENCE of an item that came twice, and goes on.
                if kind == "MISSION_ACK" and message.type not in (ACCEPTED, OUT_OF_SEQUENCE):
                    result = self._station.dialect.enums["MAV_MISSION_RESULT"].get(message.type)
                    why = result.description.rstrip(".") if result else message.type
                    raise InputError(f"The autopilot refuses the {PARTS[part]}: {why}.")
                if kind in answers and getattr(message, "type", 0) == ACCEPTED and fits(message):
                    return message
        raise UnansweredError(
            f"The autopilot has stopped answering, so its {PARTS[part]} may be the old one, or "
            "incomplete. Check the link, and upload it again."
        )

    def _is_for_us(self, message: Any, part: int) -> bool:
        return bool(
            message.get_type() != "HEARTBEAT"
            and message.get_srcSystem() == self._target["target_system"]
            and message.target_system in (0, OWN_SYSTEM)
            and message.mission_type == part
        )

    def _next(self, deadline: float) -> Any:
        """Return the next message, or None if none comes by the monotonic time `deadline`."""
        while not self._messages and time.monotonic() < deadline:
            self._station.beat()
            with suppress(Empty):
                packets = self._station.packets(self._chunks.get(timeout=READ_WAIT))
                self._messages.extend(filter(None, map(self._station.message, packets)))
        return self._messages.popleft() if self._messages else None


class UnansweredError(InputError):
    """A message was sent `ATTEMPTS` times, and got no answer."""
