"""The names by which a user selects a stream and its fields: SYSTEM:COMPONENT/MESSAGE[1].field."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from online_wiener.sensors.mavlink.streams import Stream

_NAME = re.compile(r"(?:(\d+(?::\d+)?)/)?([^.\[]*)(?:\[([^\]]*)\])?(?:\.(.*))?", re.DOTALL)


@dataclass(frozen=True)
class Name:
    """A parsed name. A sender or an instance that is "" matches any."""

    message: str
    sender: str = ""
    instance: str = ""
    fields: tuple[str, ...] = ()

    def matches(self, stream: Stream) -> bool:
        """Return whether this names `stream`, whatever the case of its letters."""
        return (
            self.message.lower() == stream.name.lower()
            and self.sender in ("", stream.system, stream.sender)
            and self.instance.lower() in ("", (stream.instance or "0").lower())
        )


def parse(text: str) -> Name | None:
    """Parse a name such as "MAG[1].MagX,MagY", or return None if it is malformed.

    Each further field may repeat the message, as in "MAG.MagX,MAG.MagY".
    """
    first, *others = (part.strip() for part in text.split(","))
    if not (found := _NAME.fullmatch(first)):
        return None
    name = Name(found[2], found[1] or "", found[3] or "")
    if not found[4]:
        return None if others else name
    prefix = first[: found.start(4)]
    return replace(name, fields=(found[4], *(other.removeprefix(prefix) for other in others)))


def columns(stream: Stream, field: str) -> list[str]:
    """Return the columns that `field` names: one, the elements of an array, or none."""
    if field in stream.columns:
        return [field]
    pattern = re.compile(re.escape(field) + r"(\[\d+\])?", re.IGNORECASE)
    return [name for name in stream.columns if pattern.fullmatch(name)]


def label(stream: Stream, among: Sequence[Stream], fields: Sequence[str] = ()) -> str:
    """Return the shortest name of `stream` and its `fields` that is unique `among` streams."""
    namesakes = [other for other in among if other.name == stream.name]
    text = stream.name
    if any(other.sender != stream.sender for other in namesakes):
        text = f"{stream.sender}/{text}"
    if stream.instance and any(other.instance != stream.instance for other in namesakes):
        text = f"{text}[{stream.instance}]"
    vector = fields[0].rpartition("[")[0] if fields else ""
    if vector and list(fields) == columns(stream, vector):
        fields = [vector]
    return f"{text}.{','.join(fields)}" if fields else text
