"""A bag's topics and messages, in any storage, with or without its metadata."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from rosbags.rosbag1 import Reader as Ros1Reader
from rosbags.rosbag2.reader import DirectoryReader
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from nodes.recording.mcap_file import MAGIC, Scan
from online_wiener.core.errors import InputError
from replay.readers.bags.files import FORMATS, bag_files, bag_format

_READERS: dict[str, Any] = dict(
    zip(FORMATS.values(), (Ros1Reader, Sqlite3Reader, McapReader), strict=True)
)
_COMPRESSED = "compressed ROS 2 bag"


@dataclass(frozen=True)
class Topic:
    """A topic's type, the text that defines it if the bag has one, and its number of messages."""

    kind: str
    definition: str
    count: int


class Bag:
    """A file, or a folder of the files of one recording. It holds none open."""

    def __init__(self, path: Path, message_paths: Sequence[str] = ()) -> None:
        self.path, self._message_paths = path, tuple(message_paths)
        self._files = bag_files(path) if path.is_dir() else [path]
        metadata = path / "metadata.yaml"
        if metadata.is_file() and re.search(rb"compression_format:\W*zstd", metadata.read_bytes()):
            self._files, self.format = [path], _COMPRESSED
        elif self._files:
            self.format = bag_format(self._files[0]) or ""
        else:
            raise InputError(f"{path} is a folder with no bag in it. Name the log files in it.")
        self.cut: set[Path] = set()
        """The MCAP files that have no end, and are read up to their cut."""
        self.topics: dict[str, Topic] = {}
        self.seconds = 0.0
        """How long it recorded, as far as its index tells."""
        for file in self._files:
            for name, topic in self._list(file):
                before = self.topics[name].count if name in self.topics else 0
                self.topics[name] = Topic(topic.kind, topic.definition, before + topic.count)
        self.topics = {name: topic for name, topic in sorted(self.topics.items()) if topic.count}

    def messages(self, names: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Yield each message's topic, its time of arrival, and its content if readable."""
        stores = {name: list(self._stores(self.topics[name])) for name in names}
        method = "deserialize_ros1" if self.format == "ROS 1 bag" else "deserialize_cdr"
        for file in self._files:
            for name, nanoseconds, data in self._raw(file, names):
                message = None
                for store in stores[name]:
                    try:
                        message = getattr(store, method)(data, self.topics[name].kind)
                        break
                    except Exception:  # the data is of another version of the type, or is damaged
                        continue
                yield name, nanoseconds / 1e9, message

    def is_defined(self, name: str) -> bool:
        """Return whether the type of a topic is known."""
        return bool(self._stores(self.topics[name]))

    def _stores(self, topic: Topic) -> tuple[Typestore, ...]:
        if topic.definition and (embedded := _embedded(topic.kind, topic.definition)):
            return (embedded,)
        return tuple(s for s in _standard(self._message_paths) if topic.kind in s.fielddefs)

    def _list(self, file: Path) -> list[tuple[str, Topic]]:
        try:
            with self._open(file) as reader:
                found = reader.connections
                self.seconds += getattr(reader, "metadata", reader).duration / 1e9
                return [(c.topic, Topic(c.msgtype, c.msgdef.data, c.msgcount)) for c in found]
        except InputError:
            if self.format != FORMATS[MAGIC]:
                raise
        self.cut.add(file)
        counts = Counter(entry[:3] for entry in Scan(file))
        return [(name, Topic(kind, text, count)) for (name, kind, text), count in counts.items()]

    def _raw(self, file: Path, names: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        if file in self.cut:
            yield from ((e.topic, e.nanoseconds, e.data) for e in Scan(file) if e.topic in names)
            return
        with self._open(file) as reader:
            if wanted := [each for each in reader.connections if each.topic in names]:
                with closing(reader.messages(wanted)) as messages:
                    yield from ((each.topic, time, data) for each, time, data in messages)

    @contextmanager
    def _open(self, file: Path) -> Iterator[Any]:
        try:
            reader = _READERS.get(self.format, DirectoryReader)(file)
            reader.open()
            with closing(reader):
                yield reader
        except Exception as error:  # each storage fails in its own ways
            cure = " Try rosbag reindex." if self.format == "ROS 1 bag" else ""
            raise InputError(f"{file} is damaged: {str(error).rstrip('.')}.{cure}") from None


@lru_cache(maxsize=256)
def _embedded(kind: str, definition: str) -> Typestore | None:
    store, types = get_typestore(Stores.EMPTY), {}
    try:
        if definition.startswith("=" * 80 + "\nIDL: "):
            for text in definition.split("=" * 80 + "\n")[1:]:
                types.update(get_types_from_idl(text.split("\n", 1)[1]))
        else:
            types = get_types_from_msg(definition, kind)
        store.register(types)
    except Exception:  # a definition that cannot be parsed leaves the standard one
        return None
    return store


@lru_cache(maxsize=4)
def _standard(message_paths: tuple[str, ...]) -> tuple[Typestore, ...]:
    """Return the types of Jazzy and of Humble, whose Range differs, with the user's own."""
    types = {}
    for folder in map(Path, message_paths):
        if not (files := sorted(folder.rglob("*.msg"))):
            raise InputError(f"message_paths: {folder} holds no .msg file.")
        for file in (file.resolve() for file in files):
            package = file.parents[1 if file.parent.name == "msg" else 0].name
            try:
                text = file.read_text("utf-8-sig")
                types.update(get_types_from_msg(text, f"{package}/msg/{file.stem}"))
            except Exception:  # the parser's messages quote the whole file
                raise InputError(f"{file} is not a message definition.") from None
    stores = tuple(get_typestore(release) for release in (Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE))
    for store in stores:
        store.register({k: v for k, v in types.items() if k not in store.fielddefs})
    return stores
