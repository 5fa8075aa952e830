"""Builders and readers of messages, as the dicts that go on the wire.

Positions are (east, north) in metres, velocities in m/s, covariances 2 × 2 in m², and times in
seconds. Where `live` says that the vehicle's world is north, east, down, the ROS types are built
and read with x and y swapped. FieldGrid and Track are always east and north.
"""

import math
import zlib
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from nodes.messaging.config import Live
from nodes.messaging.schemas import NANOSECONDS, Message
from nodes.messaging.wire import Envelope, Refused
from online_wiener.core.validation import Array
from online_wiener.data.rows import ROW, Row
from online_wiener.survey.settings import Settings

Pair = Sequence[float]

FLUSH, SEND_SNAPSHOT, SEND_JOURNAL = range(3)
"""The kinds of Request.msg, which names them FLUSH, SNAPSHOT and JOURNAL."""
IN_AREA, COVERED = 1, 2
"""The flags of a cell in Coverage.msg."""

COARSE_POINTS = 64
"""Points along the longer side of a published grid of the filter's map.

More draw it more smoothly, but the estimator evaluates them between two inputs.
"""
FINE_POINTS = 256
"""The same for a refined or a true map. More show finer detail, and cost their square in bytes."""
MOST_TRACK_POINTS = 20_000
"""Points in a Track. More follow a long mission more closely, at 18 bytes each in every message."""

LAST_SECOND = 2**31 - 1
"""A stamp's seconds are an int32."""


def seconds(message: Message) -> float:
    """Return the stamp in a message's header, in seconds."""
    parts = message["header"]["stamp"]
    time: float = parts["sec"] + parts["nanosec"] / NANOSECONDS
    return time


def stamp(time: float) -> tuple[int, int]:
    """Return `time` as whole seconds and nanoseconds. The seconds are clipped to an int32."""
    whole = math.floor(time)
    nanosec = min(round((time - whole) * NANOSECONDS), NANOSECONDS - 1)
    return max(-LAST_SECOND, min(whole, LAST_SECOND)), nanosec


def header(time: float, frame_id: str = "") -> Message:
    """Return a std_msgs/Header."""
    sec, nanosec = stamp(time)
    return {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame_id}


def swap_if_ned(live: Live, pair: Pair) -> tuple[float, float]:
    """Turn (east, north) into the vehicle's world (x, y), or the other way round."""
    return (pair[1], pair[0]) if live.world_frame == "ned" else (pair[0], pair[1])


def east_north(live: Live, vector: Message) -> tuple[float, float]:
    """Return a Point or Vector3 of the vehicle's world frame as (east, north)."""
    return swap_if_ned(live, (vector["x"], vector["y"]))


def position_of(live: Live, odometry: Message) -> tuple[float, float]:
    """Return the position in a nav_msgs/Odometry as (east, north), in metres."""
    return east_north(live, odometry["pose"]["pose"]["position"])


def odometry(
    live: Live, time: float, position: Pair, cov: Sequence[Pair], velocity: Pair
) -> Message:
    """Return a nav_msgs/Odometry. Its orientation is the identity, so its twist is the world's."""
    return {
        "header": header(time, live.frame_id),
        "child_frame_id": "wiener",
        "pose": _pose_with_covariance(live, position, cov),
        "twist": {"twist": _twist(live, velocity), "covariance": [0.0] * 36},
    }


def pose_stamped(live: Live, time: float, position: Pair, cov: Sequence[Pair]) -> Message:
    """Return a geometry_msgs/PoseWithCovarianceStamped."""
    pose = _pose_with_covariance(live, position, cov)
    return {"header": header(time, live.frame_id), "pose": pose}


def twist_stamped(live: Live, time: float, velocity: Pair) -> Message:
    """Return a geometry_msgs/TwistStamped in the world frame."""
    return {"header": header(time, live.frame_id), "twist": _twist(live, velocity)}


def path(live: Live, time: float, waypoints: Iterable[Pair], delays: Iterable[float]) -> Message:
    """Return a nav_msgs/Path whose waypoints are stamped their `delays` in seconds after `time`."""
    poses = [
        {"header": header(time + delay, live.frame_id), "pose": _pose(live, point)}
        for point, delay in zip(waypoints, delays, strict=True)
    ]
    return {"header": header(time, live.frame_id), "poses": poses}


def _vector(live: Live, pair: Pair) -> Message:
    x, y = swap_if_ned(live, pair)
    return {"x": x, "y": y, "z": 0.0}


def _twist(live: Live, velocity: Pair) -> Message:
    return {"linear": _vector(live, velocity), "angular": {"x": 0.0, "y": 0.0, "z": 0.0}}


def _pose(live: Live, position: Pair) -> Message:
    level = {"x": 0.0, "y": 0.0, "z": 0.0, "w": 1.0}
    return {"position": _vector(live, position), "orientation": level}


def _pose_with_covariance(live: Live, position: Pair, cov: Sequence[Pair]) -> Message:
    entries = [0.0] * 36
    entries[0], entries[7] = swap_if_ned(live, (cov[0][0], cov[1][1]))
    entries[1] = entries[6] = cov[0][1]
    return {"pose": _pose(live, position), "covariance": entries}


def request(kind: int, number: int) -> Message:
    """Return a Request to FLUSH, SEND_SNAPSHOT or SEND_JOURNAL. Request.msg explains `number`."""
    return {"kind": kind, "number": number}


def track(live: Live, rows: Array) -> Message:
    """Return a Track of `rows` (n, 4 or more), whose first columns are leg, time, x and y.

    A long track keeps every k-th row and the last. It is not thinned by its shape, because the
    planner reads the points as the places that were sampled, along straight lines too.
    """
    rows = rows[:: -math.ceil(len(rows) / MOST_TRACK_POINTS)][::-1]
    x, y = np.insert(rows[:, 2:4], np.flatnonzero(np.diff(rows[:, 0])) + 1, np.nan, axis=0).T
    return {"header": header(float(rows[-1, 1]), live.frame_id), "x": x.tolist(), "y": y.tolist()}


def field_grid(
    live: Live,
    settings: Settings,
    time: float,
    field: Callable[[Array], tuple[Array, Array]],
    samples_used: int,
    points: int = FINE_POINTS,
) -> Message:
    """Return a FieldGrid of a map over the region of `settings`.

    Args:
        live: Gives the `frame_id`, and `map_points` if that is set.
        settings: Give the region, and the field's name and units.
        time: The stamp, in seconds.
        field: Takes points (height, width, 2) in metres, and returns the mean and the standard
            deviation there, each (height, width).
        samples_used: The number of samples in the map.
        points: Points along the region's longer side, unless `map_points` overrules it.
    """
    points, (x_min, x_max, y_min, y_max) = live.map_points or points, settings.region
    sides = np.array([x_max - x_min, y_max - y_min])
    width, height = np.maximum(np.round(points * sides / sides.max()), 2).astype(int)
    axes = np.linspace(x_min, x_max, width), np.linspace(y_min, y_max, height)
    mean, std = np.clip(field(np.stack(np.meshgrid(*axes), axis=-1)), -3e38, 3e38)
    on_water = std[~np.isnan(std)]
    return {
        "header": header(time, live.frame_id),
        "value_name": settings.value_name,
        "value_units": settings.value_units,
        "region": list(settings.region),
        "width": int(width),
        "height": int(height),
        "mean": mean.ravel().tolist(),
        "std": std.ravel().tolist(),
        "expected_error": float(np.sqrt(np.square(on_water).mean())) if on_water.size else 0.0,
        "samples_used": samples_used,
    }


def chained(checksum: int, rows: Iterable[Row]) -> int:
    """Return the CRC-32 of a journal whose `checksum` was as given before `rows` were appended."""
    for row in rows:
        checksum = zlib.crc32(ROW.pack(*row), checksum)
    return checksum


def survey_events(rows: Sequence[Row]) -> list[Message]:
    """Return a SurveyEvent message for each row."""
    return [{"kind": row[0], "time": row[1], "values": list(row[2:])} for row in rows]


def read_events(events: Iterable[Message]) -> list[Row]:
    """Return the row of each SurveyEvent message. It undoes `survey_events`."""
    return [(event["kind"], event["time"], *event["values"]) for event in events]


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
