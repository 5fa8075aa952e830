"""A published map and its track, read into arrays."""

import math

import numpy as np

from nodes.messaging.wire import Envelope, Refused
from online_wiener.core.validation import Array


def read_grid(envelope: Envelope) -> tuple[Array, Array]:
    """Return a FieldGrid's mean and standard deviation, each (height, width) in the field's units.

    Values that are not finite become NaN, as does all of an empty `std`. Raise Refused if the
    region is invalid, or the number of values does not match the size.
    """
    message, reason = envelope.message, f"{envelope.topic}: invalid field"
    shape = message["height"], message["width"]
    size = math.prod(shape)
    if min(shape) < 2 or len(message["mean"]) != size or len(message["std"]) not in (0, size):
        raise Refused(reason, "mean and std must have width × height values, 2 × 2 at least")
    x_min, x_max, y_min, y_max = message["region"]
    if not all(0 < side < math.inf for side in (x_max - x_min, y_max - y_min)):
        raise Refused(reason, "region must be finite, with each min below its max")
    values = np.array([message["mean"], message["std"] or [math.nan] * size])
    mean, std = np.where(np.isfinite(values), values, np.nan).reshape(2, *shape)
    return mean, std


def read_track(envelope: Envelope) -> Array:
    """Return a Track's points (n, 2), east and north in metres, with a row of NaN between legs.

    Raise Refused if x and y differ in length.
    """
    x, y = envelope.message["x"], envelope.message["y"]
    if len(x) != len(y):
        raise Refused(f"{envelope.topic}: invalid field", "x and y must be equally long")
    return np.transpose([x, y])
