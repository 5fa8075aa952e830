"""MCAP files that can be read up to wherever they were cut, and written on from there."""

import os
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mcap.data_stream import RecordBuilder
from mcap.records import Channel, Header, Schema
from mcap.records import Message as Record
from mcap.stream_reader import StreamReader
from mcap.writer import CompressionType, Writer
from rosbags.interfaces import Nodetype

from nodes.messaging.schemas import OCTETS, Message, typestore
from nodes.recorder.mcap_index import MAGIC as MAGIC
from nodes.recorder.mcap_index import Index
from online_wiener.core.files import replacing, sync_folder

HEADER = Header(profile="ros2", library="online-wiener")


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
    """Writes a ROS 2 bag in small chunks. All before the last `flush` survives a crash.

    With `resume` it keeps what can be read of the file, finished or cut, and writes on from there.
    """

    def __init__(self, path: Path, *, resume: bool = False) -> None:
        opening = _opening()
        if resume:
            _adopt(path, opening)
        self._file = path.open("r+b" if resume else "w+b")
        # The library's writer can index only its own chunks, so `Index` writes the summary.
        self._writer = Writer(self._file, compression=CompressionType.ZSTD)
        self._index = Index(self._file, len(opening))
        self._schemas: dict[str, int] = {}
        self._channels: dict[tuple[str, str], int] = {}
        try:
            if resume:
                self._resume()
            else:
                self._file.write(opening)
                sync_folder(path.parent)
        except BaseException:
            self._file.close()
            raise

    def last(self, topic: str) -> Entry | None:
        """Return the last message of a topic, among those that were flushed."""
        if (record := self._index.last(topic)) is None:
            return None
        schema = self._index.schemas[self._index.channels[record.channel_id].schema_id]
        return Entry(topic, schema.name, schema.data.decode(), record.log_time, record.data)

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
        self._index.extend()

    def close(self, *, finish: bool = True) -> None:
        """Write the index, unless the file is to be given up as it is."""
        try:
            if finish:
                self.flush()
                self._file.write(self._index.ending())
                self._file.flush()
                os.fsync(self._file.fileno())
        finally:
            self._file.close()

    def _resume(self) -> None:
        index, writer = self._index, self._writer
        unindexed = index.extend(may_be_cut=True)
        self._file.truncate(index.end)
        # The writer numbers them in order, as it did before. MCAP lets a definition repeat.
        for _, schema in sorted(index.schemas.items()):
            number = writer.register_schema(schema.name, schema.encoding, schema.data)
            self._schemas[schema.name] = number
        for _, channel in sorted(index.channels.items()):
            self._channels[channel.topic, index.schemas[channel.schema_id].name] = (
                writer.register_channel(
                    channel.topic, channel.message_encoding, channel.schema_id, channel.metadata
                )
            )
        for record in unindexed:
            writer.add_message(record.channel_id, record.log_time, record.data, record.publish_time)
        self.flush()


def _opening() -> bytes:
    HEADER.write(builder := RecordBuilder())
    return MAGIC + bytes(builder.end())  # type: ignore[no-untyped-call]


def _adopt(path: Path, opening: bytes) -> None:
    """Copy a file that another program wrote, or that was cut in its header, into our layout."""
    with path.open("rb") as file:
        if file.read(len(opening)) == opening:
            return
    with replacing(path) as scratch, closing(McapWriter(scratch)) as writer:
        for entry in Scan(path):
            writer.write(entry)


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
