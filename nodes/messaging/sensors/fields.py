"""The fields of ROS messages, whether they come as dicts from a socket or objects from a bag."""

import math
from typing import Any


def part(message: Any, path: str) -> Any:
    """Return the field at a dotted `path`, in which a number indexes an array. None if absent."""
    for name in path.split("."):
        if isinstance(message, dict):
            message = message.get(name)
        elif name.isdecimal():
            is_array = hasattr(message, "__len__") and not isinstance(message, str)
            message = message[int(name)] if is_array and int(name) < len(message) else None
        else:
            message = None if name.startswith("_") else getattr(message, name, None)
    return message


def number(value: Any) -> float | None:
    """Return a number as a float, or a vector's norm, or None for anything else.

    A vector is a sequence of two or three numbers, or a message with x, y and z but no w.
    """
    if isinstance(value, int | float) or getattr(value, "shape", None) == ():
        return float(value)
    is_triple = hasattr(value, "__len__") and not isinstance(value, dict) and len(value) in (2, 3)
    entries = list(value) if is_triple else [part(value, axis) for axis in "xyz"]
    if part(value, "w") is None and all(hasattr(entry, "real") for entry in entries):
        return math.hypot(*entries)
    return None
