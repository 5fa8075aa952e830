"""What a bag's topics hold, and which of them to use."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any

from nodes.sensors import fields, meaning
from nodes.sensors.fields import part
from nodes.sensors.meaning import (
    GEOGRAPHIC,
    ORIENTATIONS,
    POSITIONS,
    TWISTS,
    USUAL_FIELDS,
    Unusable,
)
from online_wiener.core.errors import InputError
from online_wiener.core.text import listing
from replay.readers.bags.storage import Bag
from replay.readers.options import NONE, LogOptions
from replay.readers.readings import Pair, ambiguous_value

SURVEYED = 3000
"""The first messages from which the clock is told, and whether an Imu has an orientation."""
_RECKONED = re.compile(r"dead.?reck|odom|dvl|(?<![a-z])dr(?![a-z])")
_NOT_MEASURED = re.compile(r"cmd|command|goal|desired|setpoint|target|truth|true|^/wiener/")


def stamp(message: Any) -> float:
    """Return the seconds in a message's header, or 0 if it has none."""
    time = part(message, "header.stamp")
    return float(time.sec + time.nanosec / 1e9) if time else 0.0


@dataclass
class Seen:
    """What the first messages of a topic showed."""

    places: set[Pair] = field(default_factory=set)
    placed: int = 0
    moving: bool = False
    frame: str = ""
    oriented: bool = False

    def note(self, place: Pair) -> None:
        """Count a valid position."""
        self.places.add(place)
        self.placed += 1


class Survey:
    """Chooses the topics of fixes, dead reckoning, heading and samples."""

    def __init__(self, bag: Bag, options: LogOptions) -> None:
        self._bag, self._options = bag, options
        self._kinds = {name: topic.kind for name, topic in bag.topics.items()}
        navigation = {*POSITIONS, *TWISTS, *ORIENTATIONS, *GEOGRAPHIC}
        self.seen = {
            name: self._look(name)
            for name, kind in self._kinds.items()
            if kind in navigation and bag.is_defined(name)
        }

    def heading(self) -> str | None:
        """Return the topic whose orientation turns body velocities."""
        oriented = [name for name, seen in self.seen.items() if seen.oriented]
        ranks = {name: int("Imu" not in self._kinds[name]) for name in oriented}
        return self._pick("heading", self._options.heading, ranks)

    def is_body_frame(self, name: str) -> bool:
        """Return whether a topic's twist is along the vehicle's own axes."""
        kind, frame_id = self._kinds[name], self.seen[name].frame
        return meaning.is_body_frame(kind, frame_id, self._options.velocity_frame)

    def motion(self) -> str | None:
        """Return the topic of dead reckoning."""
        ranks, can_turn = {}, any(seen.oriented for seen in self.seen.values())
        for name, seen in self.seen.items():
            kind, lower = self._kinds[name], name.lower()
            if name == self._options.fix or not (len(seen.places) > 1 or seen.moving):
                continue
            if "Odometry" in kind:
                ranks[name] = 4 if "gps" in lower else int(not lower.endswith("odom"))
            elif kind in TWISTS:
                if not self.is_body_frame(name):
                    ranks[name] = 3
                elif can_turn or name == self._options.motion:
                    ranks[name] = 5
            elif kind in POSITIONS and (_RECKONED.search(lower) or name == self._options.motion):
                ranks[name] = 2 if "dead" in lower else 4
        return self._pick("motion", self._options.motion, ranks)

    def fix(self, motion: str | None) -> str | None:
        """Return the topic of position fixes."""
        ranks = {}
        for name, seen in self.seen.items():
            kind, is_named = self._kinds[name], name == self._options.fix
            is_reckoned = "Odometry" in kind or _RECKONED.search(name.lower())
            is_depth_gauge = seen.places == {(0.0, 0.0)} and seen.placed >= 5
            if kind in GEOGRAPHIC and seen.places:
                ranks[name] = GEOGRAPHIC.index(kind)
            elif name == motion or not seen.places:
                continue
            elif is_named or not (is_reckoned or is_depth_gauge):
                ranks[name] = len(GEOGRAPHIC)
        return self._pick("fix", self._options.fix, ranks)

    def value(self) -> tuple[str, str]:
        """Return the topic and the field to map."""
        given, path = self._options.value, self._bag.path
        if given is None:
            usual = [name for name, kind in self._kinds.items() if kind in USUAL_FIELDS]
            if len(usual) != 1:
                raise ambiguous_value(path, self.candidates())
            given = usual[0]
        name, _, where = given.partition(".")
        name = self._topic(name)
        if not self._bag.is_defined(name):
            raise InputError(
                f"{path} does not define {self._kinds[name]}, the type of {name}. "
                "Name a folder of its .msg files with message_paths in [log]."
            )
        message = self._first(name)
        numeric = list(_numeric_fields(message))
        where = where or USUAL_FIELDS.get(self._kinds[name], ("",))[0]
        where = where or (numeric[0] if len(numeric) == 1 else "")
        if not where or fields.number(part(message, where)) is None:
            raise InputError(
                f'{path}: "{given}" is no number or vector. '
                f"Choose from {listing([f'{name}.{each}' for each in numeric])}."
            )
        return name, where

    def candidates(self) -> list[str]:
        """Return what could be mapped: sensors of the usual kinds first."""
        usual, others = [], []
        for name, kind in self._kinds.items():
            if kind in USUAL_FIELDS:
                usual.append(f"{name}.{USUAL_FIELDS[kind][0]}")
            elif kind in GEOGRAPHIC:
                others.append(f"{name}.altitude")
            elif not kind.startswith(("rcl", "rosgraph", "tf2")) and self._bag.is_defined(name):
                others += [f"{name}.{each}" for each in _numeric_fields(self._first(name))][:8]
        return usual + sorted(others, key=lambda name: not re.search("altitude|depth$", name))

    def _first(self, name: str) -> Any:
        with closing(self._bag.messages([name])) as messages:  # type: ignore[type-var]
            return next((message for _, _, message in messages if message), None)

    def _topic(self, name: str) -> str:
        for spelling in (name, f"/{name}", name.lstrip("/")):
            if spelling in self._kinds:
                return spelling
        names = listing(list(self._kinds))
        raise InputError(f'{self._bag.path} has no topic "{name}". It has {names}.')

    def _look(self, name: str) -> Seen:
        seen, kind = Seen(), self._kinds[name]
        for count, (_, _, message) in enumerate(self._bag.messages([name])):
            if message is None:
                continue
            seen.frame = message.header.frame_id
            with suppress(Unusable):
                if kind in GEOGRAPHIC:
                    seen.note(meaning.fix(kind, message).place)
                elif kind in POSITIONS:
                    seen.note(meaning.position(kind, message))
            with suppress(Unusable):
                seen.moving |= kind in TWISTS and any(meaning.twist(kind, message, "world")[0])
            with suppress(Unusable):
                seen.oriented |= kind in ORIENTATIONS and bool(meaning.heading(kind, message))
            is_telling = len(seen.places) > 5 or (kind not in POSITIONS and seen.moving)
            if is_telling or ("Imu" in kind and (seen.oriented or count > SURVEYED)):
                break
        return seen

    def _pick(self, what: str, given: str | None, ranks: dict[str, int]) -> str | None:
        if given == NONE:
            return None
        usable: Sequence[str] = list(ranks)
        if given:
            if (name := self._topic(given)) not in ranks:
                raise InputError(
                    f"{self._bag.path}: {name} gives no {what}. "
                    + (f"Choose from {listing(usable)}." if usable else "No topic does.")
                )
            return name
        usable = [name for name in ranks if not _NOT_MEASURED.search(name.lower())]
        best = [name for name in usable if ranks[name] == min(ranks[each] for each in usable)]
        if len(best) > 1:
            raise InputError(
                f"{self._bag.path}: the {what} could come from any of {listing(best)}. "
                f"Choose one with --{what}."
            )
        return best[0] if best else None


def _numeric_fields(message: Any, prefix: str = "") -> Iterator[str]:
    for member in dataclasses.fields(message) if dataclasses.is_dataclass(message) else ():
        name, value = member.name, getattr(message, member.name)
        if name in ("header", "stamp") or name.startswith("_") or name.isupper():
            continue
        if not isinstance(value, bool) and fields.number(value) is not None:
            yield prefix + name
        else:
            yield from _numeric_fields(value, f"{prefix}{name}.")
