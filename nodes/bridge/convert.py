"""Conversion between rclpy's message objects and dicts, using only the objects' own methods."""

from importlib import import_module
from typing import Any

from nodes.messaging.schemas import Message


def message_class(kind: str) -> Any:
    """Return the class of a type such as nav_msgs/msg/Odometry, or None if it is not installed."""
    package, name = kind.split("/")[0], kind.split("/")[-1]
    try:
        return getattr(import_module(f"{package}.msg"), name, None)
    except ImportError:
        return None


def to_dict(value: Any, kind: str = "") -> Any:
    """Return a message, or a field of the IDL type `kind`, in msgpack's types."""
    if hasattr(value, "get_fields_and_field_types"):
        kinds = value.get_fields_and_field_types()
        return {name: to_dict(getattr(value, name), kinds[name]) for name in kinds}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [to_dict(each, "octet" if "octet" in kind else "") for each in value]
    return ord(value) if kind == "octet" else value


def fill(target: Any, message: Message) -> Any:
    """Set the fields of the rclpy message `target` from a checked `message`, and return it."""
    for name, kind in target.get_fields_and_field_types().items():
        value = message[name]
        if isinstance(value, dict):
            fill(getattr(target, name), value)
        elif "/" in kind:
            item = message_class(
                kind.removeprefix("sequence<").split(",")[0].split("[")[0].strip(">")
            )
            setattr(target, name, [fill(item(), each) for each in value])
        else:
            setattr(target, name, bytes([value]) if kind == "octet" else value)
    return target
