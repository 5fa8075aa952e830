"""MCAP files that can be read up to wherever they were cut."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mcap.records import Channel, Schema
from mcap.records import Message as Record
from mcap.stream_reader import StreamReader
from mcap.writer import CompressionType, Writer
from rosbags.interfaces import Nodetype

from nodes.schemas import OCTETS, Message, typestore

MAGIC = b"\x89MCAP0\r\n"


class Entry(NamedTuple):
    """One message of a bag, with its type and the text that defines the type."""

    topic: str
    kind: str
    definition: str
    nanoseconds: int
    data: bytes


class Scan:
    """Reads a file from its start, with no need of its index. `whole` tells if it had its end."""

    def __init__(self, path: Path) -> None:
        self.path, self.whole = path, False

    def __iter__(self) -> Iterator[Entry]:
        schemas: dict[int, tuple[str, str]] = {}
        channels: dict[int, tuple[str, str, str]] = {}
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            records = iter(StreamReader(_Exact(file, size), validate_crcs=True).records)  # type: ignore[arg-type]
            while True:
                try:
                    record = next(records)
                except StopIteration:
                    self.whole = True
                    return
                except OSError:
                    raise
                except Exception:  # a cut shows as one of many errors, by where it falls
                    return
                if isinstance(record, Schema):
                    schemas[record.id] = (record.name, record.data.decode(errors="replace"))
                elif isinstance(record, Channel) and record.schema_id in schemas:
                    channels[record.id] = (record.topic, *schemas[record.schema_id])
                elif isinstance(record, Record) and record.channel_id in channels:
                    yield Entry(*channels[record.channel_id], record.log_time, record.data)


class _Exact:
    """A file whose short read is an error, so that half a message never passes for a whole."""

    def __init__(self, file: Any, size: int) -> None:
        self._file, self._left = file, size

    def read(self, count: int) -> bytes:
        self._left -= count
        if self._left < 0:
            raise EOFError
        return bytes(self._file.read(count))


class McapWriter:
    """Writes a ROS 2 bag in small chunks. All before the last `flush` survives a crash."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb")
        self._writer = Writer(self._file, compression=CompressionType.ZSTD)
        self._writer.start(profile="ros2", library="online-wiener")
        self._schemas: dict[str, int] = {}
        self._channels: dict[tuple[str, str], int] = {}

    def write(self, entry: Entry) -> None:
        """Add a message."""
        key, writer = (entry.topic, entry.kind), self._writer
        if entry.kind not in self._schemas:
            definition = entry.definition or typestore().generate_msgdef(entry.kind, 2)[0]
            self._schemas[entry.kind] = writer.register_schema(
                entry.kind, "ros2msg", definition.encode()
            )
        if key not in self._channels:
            self._channels[key] = writer.register_channel(
                entry.topic, "cdr", self._schemas[entry.kind], {"offered_qos_profiles": ""}
            )
        writer.add_message(self._channels[key], entry.nanoseconds, entry.data, entry.nanoseconds)

    def flush(self) -> None:
        """Put all that was added on the disk."""
        self._writer.flush()  # type: ignore[no-untyped-call]
        os.fsync(self._file.fileno())

    def close(self, *, finish: bool = True) -> None:
        """Write the index, unless the file is to be given up as it is."""
        try:
            if finish:
                self._writer.finish()  # type: ignore[no-untyped-call]
        finally:
            self._file.close()


def serialise(kind: str, message: Message) -> bytes:
    """Return a checked message in ROS 2's encoding."""
    return bytes(typestore().serialize_cdr(_build(kind, message), kind))


def _build(kind: str, message: Message) -> Any:
    store, values = typestore(), {}
    fields: Any = store.fielddefs[kind][1]
    for name, (node, detail) in fields:
        value = message[name]
        if node == Nodetype.NAME:
            value = _build(detail, value)
        elif node != Nodetype.BASE:
            item_node, item = detail[0]
            if item_node == Nodetype.NAME:
                value = [_build(item, each) for each in value]
            elif item[0] in OCTETS:
                value = np.frombuffer(value, np.uint8)
            elif item[0] != "string":
                value = np.array(value, item[0])
        values[name] = value
    return store.types[kind](**values)
