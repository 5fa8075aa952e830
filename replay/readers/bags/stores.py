"""Reads the topics and undecoded messages of one bag file, in each kind of storage."""

import os
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Protocol
from urllib.parse import quote

from mcap.reader import SeekingReader
from mcap.summary import Summary
from rosbags.rosbag1 import Reader as Ros1Reader

from nodes.recorder.mcap_file import Scan

Raw = tuple[str, int, bytes]
"""A message's topic, the nanoseconds of its arrival, and its bytes."""


@dataclass(frozen=True)
class Topic:
    """A topic's type, the text that defines it if the bag has one, and its number of messages."""

    name: str
    kind: str
    definition: str
    count: int
    is_ros1: bool = False


class BagStore(Protocol):
    """One open bag file, in any storage."""

    topics: list[Topic]
    seconds: float
    """How long it recorded, or 0 if it has no index that tells."""
    is_cut: bool
    """Whether it is truncated, and so is read up to the cut."""

    def messages(self, names: Collection[str]) -> Iterator[Raw]:
        """Yield the messages of some topics, in the order of their arrival."""

    def close(self) -> None:
        """Close the file."""


class Ros1Store(BagStore):
    """A ROS 1 bag. It stays open, since opening reads the whole index."""

    is_cut = False

    def __init__(self, path: Path) -> None:
        self._reader = reader = Ros1Reader(path)
        reader.open()
        self.seconds = reader.duration / 1e9
        self.topics = [
            Topic(each.topic, each.msgtype, each.msgdef.data, each.msgcount, is_ros1=True)
            for each in reader.connections
        ]

    def messages(self, names: Collection[str]) -> Iterator[Raw]:
        if wanted := [each for each in self._reader.connections if each.topic in names]:
            for connection, time, data in self._reader.messages(wanted):
                yield connection.topic, time, data

    def close(self) -> None:
        self._reader.close()


class SqliteStore(BagStore):
    """A ROS 2 database with nothing in a write-ahead log. Nothing is written to it or beside it.

    It is queried directly, because the reader in rosbags refuses a whole file for one topic of
    unknown definition, or for a # in its path.
    """

    is_cut = False

    def __init__(self, path: Path) -> None:
        self._uri = read_only_uri(path.resolve())
        with self._connect() as database:
            tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
            if not {"topics", "messages"} <= tables:
                raise ValueError("it is an SQLite database with no topics and messages of a bag")
            texts = {}
            query = "SELECT 1 FROM schema WHERE schema_version >= 4"  # the first with definitions
            if {"schema", "message_definitions"} <= tables and database.execute(query).fetchall():
                query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                texts = {kind: str(text or "") for kind, text in database.execute(query)}
            query = "SELECT topic_id, count(*), min(timestamp), max(timestamp) FROM messages"
            rows = database.execute(f"{query} GROUP BY topic_id").fetchall()
            listed = database.execute("SELECT id, name, type FROM topics").fetchall()
        counts = {row[0]: row[1] for row in rows}
        self.seconds = (max(r[3] for r in rows) - min(r[2] for r in rows)) / 1e9 if rows else 0.0
        self._names = {int(number): str(name) for number, name, _ in listed}
        self.topics = [
            Topic(str(name), str(kind), texts.get(kind, ""), counts.get(number, 0))
            for number, name, kind in listed
        ]

    def messages(self, names: Collection[str]) -> Iterator[Raw]:
        wanted = ",".join(str(number) for number, name in self._names.items() if name in names)
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({wanted})"
        with self._connect() as database:
            for number, time, data in database.execute(f"{query} ORDER BY timestamp"):
                yield self._names[number], int(time), data if type(data) is bytes else b""

    def close(self) -> None:
        pass

    def _connect(self) -> closing[sqlite3.Connection]:
        database = sqlite3.connect(self._uri, uri=True, check_same_thread=False)
        database.text_factory = lambda data: data.decode(errors="replace")
        return closing(database)


class McapStore(BagStore):
    """An MCAP file, read by its index if it has one, and otherwise from its start."""

    def __init__(self, path: Path) -> None:
        self._path, self.seconds, self.is_cut = path, 0.0, False
        summary = _summary(path)
        counts: Counter[tuple[str, str, str]] = Counter()
        self._is_indexed = False
        if summary and (statistics := summary.statistics) and summary.chunk_indexes:
            for number, channel in summary.channels.items():
                schema = summary.schemas.get(channel.schema_id)
                kind, text = (schema.name, schema.data) if schema else ("no type", b"")
                count = statistics.channel_message_counts.get(number, 0)
                counts[channel.topic, kind, text.decode(errors="replace")] += count
            self.seconds = (statistics.message_end_time - statistics.message_start_time) / 1e9
            self._is_indexed = (
                counts.total() == statistics.message_count
                and bool(summary.schemas)
                and all(chunk.message_index_offsets for chunk in summary.chunk_indexes)
            )
        if not self._is_indexed:
            scan = Scan(path)
            counts = Counter(entry[:3] for entry in scan)
            self.is_cut = not scan.whole
        self.topics = [
            Topic(name, kind.replace("/", "/msg/"), text, count, is_ros1=True)
            if kind.count("/") == 1 and _is_ros1(path)
            else Topic(name, kind, text, count)
            for (name, kind, text), count in counts.items()
        ]

    def messages(self, names: Collection[str]) -> Iterator[Raw]:
        if not self._is_indexed:
            for entry in Scan(self._path):
                if entry.topic in names:
                    yield entry.topic, entry.nanoseconds, entry.data
            return
        with self._path.open("rb") as file:
            for _, channel, each in SeekingReader(file, validate_crcs=True).iter_messages(names):
                yield channel.topic, each.log_time, each.data

    def close(self) -> None:
        pass


def read_only_uri(path: PurePath) -> str:
    """Return the URI with which SQLite opens an absolute `path` and writes nothing beside it.

    `Path.as_uri` makes the server of a Windows share the URI's authority, which SQLite refuses.
    Here the authority is always empty.
    """
    escaped = quote(os.fsencode(path.as_posix().removeprefix("/")), safe="/:")
    return f"file:///{escaped}?immutable=1"


def _summary(path: Path) -> Summary | None:
    with path.open("rb") as file:
        try:
            return SeekingReader(file, record_size_limit=path.stat().st_size).get_summary()
        except Exception:  # where a file was cut, any bytes stand in the place of its footer
            return None


def _is_ros1(path: Path) -> bool:
    with path.open("rb") as file:
        return SeekingReader(file).get_header().profile == "ros1"
