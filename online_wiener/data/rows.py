"""Survey events as they travel and are stored: a kind, a time and three numbers, unrounded."""

import math
import struct
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.errors import InputError
from online_wiener.data.events import Event, Fix, NewLeg, Sample, Velocity, VelocityLost

KINDS = NEW_LEG, FIX, VELOCITY, VELOCITY_LOST, SAMPLE = range(5)
"""The kinds of event, numbered in their order at one instant. Stored files hold these numbers."""
BEAM = 5
"""The kind of a sample whose second and third numbers are its offset, and not its facing. No stored
file holds one."""

Row = tuple[int, float, float, float, float]
ROW = struct.Struct("<B4d")
EVENT = np.dtype([("kind", "u1"), *((name, "<f8") for name in ("time", "a", "b", "c"))])
"""A row as an element of an array."""


def is_sample(kinds: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Return a mask of the `kinds` that are a sample, with an offset or without."""
    return np.asarray((kinds == SAMPLE) | (kinds == BEAM))


def to_row(event: Event) -> Row:
    """Return an event's kind, time and values."""
    match event:
        case Sample(offset=(east, north)):
            return BEAM, event.time, event.value, east, north
        case Sample():
            east, north = (0.0, 0.0) if event.facing is None else event.facing
            return SAMPLE, event.time, event.value, east, north
        case Velocity():
            return VELOCITY, event.time, event.vx, event.vy, 0.0
        case Fix():
            return FIX, event.time, event.x, event.y, math.nan if event.std is None else event.std
        case VelocityLost():
            return VELOCITY_LOST, event.time, event.overdue, 0.0, 0.0
    return NEW_LEG, event.time, 0.0, 0.0, 0.0


def from_row(kind: int, time: float, a: float, b: float, c: float) -> Event:
    """Return the event of a row. Raises InputError if `kind` is unknown."""
    if kind == SAMPLE:
        return Sample(time, a, (b, c) if b or c else None)
    if kind == VELOCITY:
        return Velocity(time, a, b)
    if kind == FIX:
        return Fix(time, a, b, None if math.isnan(c) else c)
    if kind == BEAM:
        return Sample(time, a, offset=(b, c))
    if kind not in KINDS:
        raise InputError(f"{kind} is no kind of event.")
    return NewLeg(time) if kind == NEW_LEG else VelocityLost(time, a)


def events_in(blocks: Iterable[NDArray[np.void]]) -> Iterator[Event]:
    """Return the events in arrays of EVENT."""
    columns = ([rows[name].tolist() for name in ("kind", "time", "a", "b", "c")] for rows in blocks)
    return chain.from_iterable(map(from_row, *each) for each in columns)
