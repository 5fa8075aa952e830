"""The route and the fence that the simulated autopilot holds."""

from typing import Any

from nodes.telemetry.missions import ACCEPTED, OUT_OF_SEQUENCE, MissionItem
from nodes.telemetry.station import Station


class MissionStore:
    """The vehicle's side of the mission protocol, which answers through `party`."""

    def __init__(self, party: Station) -> None:
        self._party = party
        self.items: dict[int, list[MissionItem]] = {}
        """The route and the fence, by their MAV_MISSION_TYPE."""
        self._coming: list[MissionItem] = []
        self._expected = 0

    def answer(self, message: Any) -> None:
        """Take a message of that protocol."""
        kind, part = message.get_type(), message.mission_type
        kept = self.items.get(part, [])
        to = {"target_system": message.get_srcSystem(), "mission_type": part}
        to["target_component"] = message.get_srcComponent()
        if kind == "MISSION_REQUEST_LIST":
            self._party.send("MISSION_COUNT", **to, count=len(kept))
        elif kind == "MISSION_REQUEST_INT" and message.seq < len(kept):
            fields = {"seq": message.seq, "current": int(message.seq == 0), "autocontinue": 1}
            self._party.send("MISSION_ITEM_INT", **to, **fields, **kept[message.seq]._asdict())
        elif kind == "MISSION_COUNT":
            self._coming, self._expected = [], message.count
            self._ask_for_more(part, to)
        elif kind == "MISSION_ITEM_INT" and message.seq == len(self._coming) < self._expected:
            self._coming.append(MissionItem.of(message))
            self._ask_for_more(part, to)
        else:
            self._party.send("MISSION_ACK", **to, type=OUT_OF_SEQUENCE)
            if kind == "MISSION_ITEM_INT" and len(self._coming) < self._expected:
                self._ask_for_more(part, to)

    def _ask_for_more(self, part: int, to: dict[str, int]) -> None:
        if len(self._coming) < self._expected:
            self._party.send("MISSION_REQUEST_INT", **to, seq=len(self._coming))
        else:
            self.items[part] = self._coming
            self._party.send("MISSION_ACK", **to, type=ACCEPTED)
