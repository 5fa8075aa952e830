"""Presents the files of a bag as one set of topics and messages, with or without metadata.yaml."""

import errno
import re
import shutil
import sqlite3
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import zstandard

from online_wiener.core.errors import InputError
from online_wiener.core.signatures import ZSTD
from replay.readers.bags.decoding import Deserialiser
from replay.readers.bags.files import MCAP, PACKED, ROS1, SQLITE, bag_files, bag_format
from replay.readers.bags.stores import BagStore, McapStore, Raw, Ros1Store, SqliteStore, Topic

_STORES: dict[str, type[Ros1Store | SqliteStore | McapStore]] = {
    ROS1: Ros1Store,
    SQLITE: SqliteStore,
    MCAP: McapStore,
}
_CURES = {
    ROS1: "Try rosbag reindex.",
    SQLITE: "Copy it again, or try the .recover command of sqlite3.",
    MCAP: "Copy it again, or try mcap recover.",
    PACKED: "Copy it again, or unpack what is left of it with zstd -d.",
}
_BAG_NAME = re.compile(r"[^.].*\.(bag|db3|mcap)(\.zstd)?")
_STATED_COUNT = re.compile(rb"^ {1,2}message_count: *(\d{1,18})\b", re.MULTILINE)

JOURNALS = ("-wal", "-journal")
"""The suffixes of the files that SQLite leaves beside a database that was not closed."""


class Bag:
    """A bag file, or a folder of the files of one recording.

    A file that is compressed whole, or has a write-ahead log, is read from a scratch copy. The copy
    is made once, and removed by `close`, or else when the object or the process ends.

    Attributes:
        topics: Those that have messages, by name.
        seconds: How long it recorded, as far as its indexes tell.
        format: The name of its storage.
        journals: The SQLite journals that were applied.

    Raises:
        InputError: The folder holds no bag or bags of two kinds, or a file is damaged.
    """

    def __init__(self, path: Path, message_paths: Sequence[str] = ()) -> None:
        self.path, self._message_paths = path, message_paths
        files = bag_files(path) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path} is a folder with no bag in it. Name the log files in it.")
        self._formats = {file: bag_format(file) or "" for file in files}
        if len(storages := sorted(set(self._formats.values()) - {PACKED})) > 1:
            raise InputError(
                f"{path} holds files of both {' and '.join(storages)}, so it is not one "
                "recording. Name the files to read."
            )
        self.format = self._formats[files[0]]
        self.journals = [each for file in files for each in _journals(file).values()]
        self._decoders: dict[str, Deserialiser] = {}
        self._stores: dict[Path, BagStore] = {}
        self._held = ExitStack()
        weakref.finalize(self, self._held.close)
        stores = [self._store(file) for file in files]
        self.topics = _merged([topic for store in stores for topic in store.topics])
        self.seconds = sum(store.seconds for store in stores)
        self.cut = sum(store.is_cut for store in stores)
        """The number of files that are truncated, and are read up to the cut."""

    def close(self) -> None:
        """Close the files and remove any scratch copies. Reading again would make them anew."""
        self._stores.clear()
        self._held.close()

    def decoder(self, name: str) -> Deserialiser:
        """Return the decoder of a topic."""
        if name not in self._decoders:
            self._decoders[name] = Deserialiser(self.topics[name], self._message_paths)
        return self._decoders[name]

    def messages(self, names: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Yield the topic, arrival in seconds and content (or None) of the messages in `names`."""
        decoders = {name: self.decoder(name) for name in names}
        for name, nanoseconds, data in self.raw(names):
            yield name, nanoseconds / 1e9, decoders[name].decode(data)

    def raw(self, names: Collection[str]) -> Iterator[Raw]:
        """Yield the messages of the topics `names`, decompressed but not decoded."""
        unpacker = zstandard.ZstdDecompressor()
        for file in self._formats:
            store = self._store(file)
            with self._naming_damage(file):
                for name, nanoseconds, data in store.messages(names):
                    if data[:4] == ZSTD and not self.topics[name].is_ros1:
                        try:
                            data = unpacker.decompressobj().decompress(data)
                        except zstandard.ZstdError:
                            data = b""
                    yield name, nanoseconds, data

    def losses(self) -> Iterator[str]:
        """Yield a warning for each sign that a part of a folder's recording is missing."""
        if not self.path.is_dir():
            return
        for file in sorted(self.path.iterdir()):
            if _BAG_NAME.fullmatch(file.name) and file.is_file() and not bag_format(file):
                yield f"{self.path.name}: {file.name} is empty or damaged, and is left out."
        metadata, count = self.path / "metadata.yaml", sum(t.count for t in self.topics.values())
        stated = _STATED_COUNT.search(metadata.read_bytes()) if metadata.is_file() else None
        if stated and int(stated[1]) > count:
            yield (
                f"{self.path.name}: metadata.yaml counts {int(stated[1]):,} messages, but the "
                f"files hold {count:,}. Was the whole folder copied?"
            )

    def _store(self, file: Path) -> BagStore:
        if file not in self._stores:
            with self._naming_damage(file):
                readable, storage = file, self._formats[file]
                if storage == PACKED:
                    _unpack(file, readable := self._scratch_file())
                    storage = bag_format(readable) or ""
                elif storage == SQLITE and _journals(file):
                    _recover(file, readable := self._scratch_file())
                self._stores[file] = store = _STORES[storage](readable)
                self._held.callback(store.close)
        return self._stores[file]

    def _scratch_file(self) -> Path:
        folder = tempfile.mkdtemp(prefix="online-wiener-")
        self._held.callback(shutil.rmtree, folder, ignore_errors=True)
        return Path(folder, "bag")

    @contextmanager
    def _naming_damage(self, file: Path) -> Iterator[None]:
        """Turn any error from the storage into an InputError that names the file and a cure."""
        try:
            yield
        except Exception as error:  # each storage fails in its own ways
            self.close()
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise InputError(
                    f"{file} must be read from a copy, and {tempfile.gettempdir()} has no room "
                    "for it. Set TMPDIR to a folder that has."
                ) from None
            cause = str(error).rstrip(".")[:200] or type(error).__name__
            cure = _CURES.get(self._formats[file], "")
            raise InputError(f"{file} is damaged: {cause}. {cure}") from None


def _merged(topics: Sequence[Topic]) -> dict[str, Topic]:
    """Return the topics that have messages, by name, each of the type that most of them have."""
    counts: Counter[str] = Counter()
    for topic in topics:
        counts[topic.name] += topic.count
    largest = {topic.name: topic for topic in sorted(topics, key=lambda topic: topic.count)}
    return {name: replace(largest[name], count=n) for name, n in sorted(counts.items()) if n}


def _journals(database: Path) -> dict[str, Path]:
    """Return, by suffix, the files that hold changes which are not yet in a database."""
    beside = [(s, Path(f"{path}{s}")) for path in (database.resolve(), database) for s in JOURNALS]
    return {suffix: file for suffix, file in beside if file.is_file() and file.stat().st_size}


def _recover(database: Path, copy: Path) -> None:
    """Write a `copy` of a database, with the changes in its journals applied."""
    shutil.copyfile(database, copy)
    for suffix, file in _journals(database).items():
        shutil.copyfile(file, f"{copy}{suffix}")
    with closing(sqlite3.connect(copy)) as connection:
        connection.execute("PRAGMA synchronous = OFF")
        connection.execute("PRAGMA journal_mode = DELETE").fetchall()


def _unpack(packed: Path, copy: Path) -> None:
    """Decompress the zstd file `packed` into `copy`."""
    with packed.open("rb") as source, copy.open("wb") as target:
        reader = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
        shutil.copyfileobj(reader, target)
