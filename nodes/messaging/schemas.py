"""The message types, ROS 2 Jazzy's and those in nodes/msg, and a validator for each."""

import math
from array import array
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from pydantic_core import CoreSchema, SchemaValidator, core_schema
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from nodes.messaging.topics import PACKAGE

Message = dict[str, Any]
"""A message's fields by name. Arrays are lists, except that arrays of uint8 are bytes."""

DEFINITIONS = Path(__file__).parents[1] / "msg"
OCTETS = ("uint8", "byte", "char")
"""The element types whose arrays travel as bytes."""
NANOSECONDS = 1_000_000_000
"""In one second."""


@cache
def typestore() -> Typestore:
    """Return the definitions of every known type."""
    store = get_typestore(Stores.ROS2_JAZZY)
    types = {}
    for path in sorted(DEFINITIONS.glob("*.msg")):
        types.update(get_types_from_msg(path.read_text("utf-8"), f"{PACKAGE}/msg/{path.stem}"))
    store.register(types)
    return store


def is_known(kind: str) -> bool:
    """Return whether there is a definition of the type `kind`."""
    return kind in typestore().fielddefs


@cache
def checker(kind: str) -> Callable[[Any], Message]:
    """Return the validator of the known type `kind`, such as "nav_msgs/msg/Odometry".

    It takes a message and returns a checked copy, in which an int in a float field is a float and
    float32 fields are rounded. It raises pydantic's ValidationError for a field that is missing,
    unknown, or of the wrong type, range or length.
    """
    return SchemaValidator(_message(kind)).validate_python


def _message(kind: str) -> CoreSchema:
    fields = {name: _field(*node) for name, node in typestore().fielddefs[kind][1]}
    if kind == "builtin_interfaces/msg/Time":
        fields["nanosec"] = core_schema.int_schema(ge=0, lt=NANOSECONDS, strict=True)
    return core_schema.typed_dict_schema(
        {name: core_schema.typed_dict_field(schema) for name, schema in fields.items()},
        extra_behavior="forbid",
        strict=True,
    )


def _field(node: Nodetype, detail: Any) -> CoreSchema:
    if node == Nodetype.NAME:
        return _message(detail)
    if node == Nodetype.BASE:
        return _scalar(*detail)
    (item_node, item), length = detail
    least = length if node == Nodetype.ARRAY else 0
    limits: dict[str, Any] = {"min_length": least, "max_length": length or None}
    base = item[0] if item_node == Nodetype.BASE else None
    if base in OCTETS:
        return core_schema.no_info_before_validator_function(
            _as_bytes, core_schema.bytes_schema(strict=True, **limits)
        )
    items = _scalar("float64", 0) if base == "float32" else _field(item_node, item)
    schema = core_schema.list_schema(items, strict=True, fail_fast=True, **limits)
    if base == "float32":
        return core_schema.no_info_after_validator_function(_round_all, schema)
    return schema


def _scalar(name: str, bound: int) -> CoreSchema:
    if name == "bool":
        return core_schema.bool_schema(strict=True)
    if name == "string":
        return core_schema.str_schema(strict=True, max_length=bound or None)
    if name == "float64":
        return core_schema.float_schema(strict=True)
    if name == "float32":
        return core_schema.no_info_after_validator_function(_round, _scalar("float64", 0))
    bits = 8 if name in OCTETS else int(name.removeprefix("u").removeprefix("int"))
    least = -(2 ** (bits - 1)) if name.startswith("int") else 0
    return core_schema.int_schema(ge=least, le=least + 2**bits - 1, strict=True)


def _round(value: float) -> float:
    if not value:
        return value
    rounded = array("f", (value,))[0]
    if math.isinf(rounded) and not math.isinf(value):
        raise ValueError("too large for a float32")
    return rounded


def _round_all(values: list[float]) -> list[float]:
    rounded = array("f", values).tolist()
    return list(map(_round, values)) if math.inf in map(abs, rounded) else rounded


def _as_bytes(value: Any) -> Any:
    return bytes(value) if type(value) is list and all(type(v) is int for v in value) else value
