"""What ROS messages mean, whether they come as dicts from a socket or as objects from a bag."""

import math
from collections.abc import Sequence
from typing import Any

USUAL_FIELDS = {
    "sensor_msgs/msg/Range": ("range", "m"),
    "sensor_msgs/msg/Temperature": ("temperature", "degC"),
    "sensor_msgs/msg/Illuminance": ("illuminance", "lx"),
    "sensor_msgs/msg/MagneticField": ("magnetic_field", "T"),
    "sensor_msgs/msg/FluidPressure": ("fluid_pressure", "Pa"),
    "sensor_msgs/msg/RelativeHumidity": ("relative_humidity", "1"),
    "std_msgs/msg/Float32": ("data", ""),
    "std_msgs/msg/Float64": ("data", ""),
}
"""The field to map in a message of each type, and its units."""

ORIENTATIONS = {
    "sensor_msgs/msg/Imu": "orientation",
    "nav_msgs/msg/Odometry": "pose.pose.orientation",
    "geometry_msgs/msg/PoseWithCovarianceStamped": "pose.pose.orientation",
    "geometry_msgs/msg/PoseStamped": "pose.orientation",
    "geometry_msgs/msg/QuaternionStamped": "quaternion",
}
"""Where each type keeps its orientation."""

LARGEST_VARIANCE = 9e3
"""m². Drivers write 9999, 1e6 or more where they have no figure."""


def part(message: Any, path: str) -> Any:
    """Return the field at a dotted `path`, in which a number indexes an array, or None."""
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
    """Return a number as it is, or the norm of a vector, or None for anything else."""
    if isinstance(value, int | float) or getattr(value, "shape", None) == ():
        return float(value)
    is_triple = hasattr(value, "__len__") and not isinstance(value, dict) and len(value) in (2, 3)
    entries = list(value) if is_triple else [part(value, axis) for axis in "xyz"]
    if part(value, "w") is None and all(hasattr(entry, "real") for entry in entries):
        return math.hypot(*entries)
    return None


def range_fault(message: Any) -> str | None:
    """Return why a Range holds no distance, or None. Limits of zero are not given."""
    members = message if isinstance(message, dict) else vars(message)
    low, high, value = members["min_range"], members["max_range"], members["range"]
    return (
        "out of range" if math.isinf(value) or (high > low and not low <= value <= high) else None
    )


def yaw(orientation: Any) -> float | None:
    """Return the turn of a Quaternion about the vertical, or None if it is no rotation."""
    x, y, z, w = (part(orientation, name) for name in "xyzw")
    if not 0.25 < x * x + y * y + z * z + w * w < 4.0:
        return None
    return math.atan2(2.0 * (w * z + x * y), w * w + x * x - y * y - z * z)


def turned(orientation: Any, vector: Any) -> tuple[float, float] | None:
    """Return the level part of a body-frame Vector3 in the world, or None with no rotation."""
    if yaw(orientation) is None:
        return None
    x, y, z, w = (part(orientation, name) for name in "xyzw")
    a, b, c = (part(vector, name) for name in "xyz")
    size = x * x + y * y + z * z + w * w
    return (
        ((w * w + x * x - y * y - z * z) * a + 2 * ((x * y - w * z) * b + (x * z + w * y) * c))
        / size,
        ((w * w - x * x + y * y - z * z) * b + 2 * ((x * y + w * z) * a + (y * z - w * x) * c))
        / size,
    )


def position_std(covariance: Sequence[float] | None) -> float | None:
    """Return the error along each level axis from a 3 × 3 or 6 × 6 covariance, if it is given."""
    if covariance is None:
        return None
    first, second = covariance[0], covariance[4 if len(covariance) == 9 else 7]
    is_given = 0.0 < first < LARGEST_VARIANCE and 0.0 < second < LARGEST_VARIANCE
    return math.sqrt((first + second) / 2) if is_given else None
