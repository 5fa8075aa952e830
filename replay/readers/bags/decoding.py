"""Decodes ROS messages, by the bag's own definitions or else by the standard ones."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from online_wiener.core.errors import InputError
from replay.readers.bags.stores import Topic


class Deserialiser:
    """Decodes the messages of one topic. `is_defined` says whether its type is known at all.

    `message_paths` are folders of .msg files, for a custom type that the bag does not define.
    """

    def __init__(self, topic: Topic, message_paths: Sequence[str]) -> None:
        self._kind = topic.kind
        if topic.definition and (embedded := _embedded(topic.kind, topic.definition)):
            stores = [embedded]
        else:
            standard = _standard(tuple(message_paths), topic.is_ros1)
            stores = [store for store in standard if topic.kind in store.fielddefs]
        self._ways = [s.deserialize_ros1 if topic.is_ros1 else s.deserialize_cdr for s in stores]
        self.is_defined = bool(stores)

    def decode(self, data: bytes) -> Any:
        """Return the message in `data` as an object, or None if it cannot be decoded."""
        for deserialise in self._ways:
            try:
                return deserialise(data, self._kind)
            except Exception:  # the data is of another version of the type, or is damaged
                continue
        return None


@lru_cache(maxsize=256)
def _embedded(kind: str, definition: str) -> Typestore | None:
    """Return the types of a definition in a bag, in .msg or IDL form, or None if it is unusable."""
    store, types = get_typestore(Stores.EMPTY), {}
    try:
        if definition.startswith("=" * 80 + "\nIDL: "):
            for text in definition.split("=" * 80 + "\n")[1:]:
                types.update(get_types_from_idl(text.split("\n", 1)[1]))
        else:
            types = get_types_from_msg(definition, kind)
        store.register(types)
        store.get_msgdef(kind)
    except Exception:  # a definition that cannot be parsed, or lacks a part, leaves the standard
        return None
    return store


@lru_cache(maxsize=4)
def _standard(message_paths: tuple[str, ...], is_ros1: bool) -> tuple[Typestore, ...]:
    """Return the standard types, with the user's added: Noetic's, or Jazzy's and Humble's.

    Both ROS 2 releases are needed because their Range messages differ.
    """
    types = {}
    for folder in map(Path, message_paths):
        # On a foreign disk, macOS leaves a binary ._Name.msg beside each file.
        if not (files := sorted(folder.rglob("[!.]*.msg"))):
            raise InputError(f"message_paths: {folder} holds no .msg file.")
        for file in (file.resolve() for file in files):
            package = file.parents[1 if file.parent.name == "msg" else 0].name
            try:
                text = file.read_text("utf-8-sig")
                types.update(get_types_from_msg(text, f"{package}/msg/{file.stem}"))
            except Exception:  # the parser's messages quote the whole file
                raise InputError(f"{file} is not a message definition.") from None
    releases = [Stores.ROS1_NOETIC] if is_ros1 else [Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE]
    stores = tuple(map(get_typestore, releases))
    for store in stores:
        store.register({k: v for k, v in types.items() if k not in store.fielddefs})
    return stores
