"""MCAP files that can be read up to wherever they were cut, and appended to from there."""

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

BAG_HEADER = Header(profile="ros2", library="online-wiener")


class Entry(NamedTuple):
    """One message of a bag.

    `kind` is its ROS type, and `definition` the text of that type, which may be "" for a known
    type. `nanoseconds` is the time at which it was logged, and `data` is its CDR encoding.
    """

    topic: str
    kind: str
    definition: str
    nanoseconds: int
    data: bytes


class Scan:
    """Iterates over the entries of the file at `path` from its start, without using its index.

    It stops quietly at a cut or at damage. Afterwards, `whole` says whether it reached a proper
    end.
    """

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
    """Writes a ROS 2 bag in small chunks. All that came before the last `flush` survives a crash.

    With `resume` it keeps what can be read of the file, whether finished or cut, and appends to
    that. Without, it overwrites the file. Any method raises OSError if the disk refuses a write.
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
        """Return the last flushed message of `topic`, or None if there is none."""
        if (record := self._index.last(topic)) is None:
            return None
        schema = self._index.schemas[self._index.channels[record.channel_id].schema_id]
        return Entry(topic, schema.name, schema.data.decode(), record.log_time, record.data)

    def write(self, entry: Entry) -> None:
        """Add a message to the open chunk."""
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
        """End the open chunk, and force the file to the disk."""
        self._writer.flush()  # type: ignore[no-untyped-call]
        os.fsync(self._file.fileno())
        self._index.extend()

    def close(self, *, finish: bool = True) -> None:
        """Close the file. With `finish`, flush it and write its index first."""
        try:
            if finish:
                self.flush()
                self._file.write(self._index.ending())
                self._file.flush()
                os.fsync(self._file.fileno())
        finally:
            self._file.close()

    def _resume(self) -> None:
        """Cut the file after its last indexed chunk, and register its schemas and channels."""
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
    BAG_HEADER.write(builder := RecordBuilder())
    return MAGIC + bytes(builder.end())  # type: ignore[no-untyped-call]


def _adopt(path: Path, opening: bytes) -> None:
    """Rewrite in our layout a file that another program wrote, or that was cut in its header."""
    with path.open("rb") as file:
        if file.read(len(opening)) == opening:
            return
    with replacing(path) as scratch, closing(McapWriter(scratch)) as writer:
        for entry in Scan(path):
            writer.write(entry)


def serialise(kind: str, message: Message) -> bytes:
    """Return a checked `message` of the known type `kind` in CDR, the encoding of ROS 2."""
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
