"""The vehicle's pose from the transforms in TFMessages."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple


class Transform(NamedTuple):
    """A frame's position in its parent in metres, and its rotation as a quaternion x, y, z, w."""

    shift: tuple[float, ...]
    turn: tuple[float, ...]

    @classmethod
    def of(cls, stamped: Any) -> "Transform":
        """Convert a TransformStamped. A quaternion far from unit length becomes NaN."""
        shift, turn = stamped.transform.translation, stamped.transform.rotation
        parts = (turn.x, turn.y, turn.z, turn.w)
        if not 0.5 < (norm := math.hypot(*parts)) < 2.0:
            return cls((shift.x, shift.y, shift.z), (math.nan,) * 4)
        return cls((shift.x, shift.y, shift.z), tuple(each / norm for each in parts))

    def within(self, parent: "Transform") -> "Transform":
        """Compose this with its `parent`'s transform, to give the frame in its parent's parent."""
        if any(self.shift):
            x, y, z, w = parent.turn
            turned = _product(_product(parent.turn, (*self.shift, 0.0)), (-x, -y, -z, w))
        else:
            turned = self.shift
        shift = tuple(a + b for a, b in zip(parent.shift, turned[:3], strict=True))
        return Transform(shift, _product(parent.turn, self.turn))


class FrameChain:
    """The transforms that link a world frame to the vehicle's, updated as messages come."""

    def __init__(self, world: str, links: dict[str, Transform], pace: str) -> None:
        """Take the first transform of each frame in `links`, from the vehicle up to `world`.

        Each new transform of the frame `pace` gives a pose.
        """
        self._first, self._links, self._pace = links, dict(links), pace
        self.name = f"{world} → {next(iter(links))}"

    def rewind(self) -> None:
        """Reset each link to its first transform, which also stands in until that is published."""
        self._links = dict(self._first)

    def pose(self, message: Any) -> dict[str, Any] | None:
        """Take a TFMessage. If it updates the pacing frame, return a PoseStamped as a dict."""
        header = None
        for stamped in message.transforms:
            if (child := frame_name(stamped.child_frame_id)) in self._links:
                self._links[child] = Transform.of(stamped)
                header = stamped.header if child == self._pace else header
        if header is None:
            return None
        pose, *parents = self._links.values()
        for parent in parents:
            pose = pose.within(parent)
        position = dict(zip("xyz", pose.shift, strict=True))
        orientation = dict(zip("xyzw", pose.turn, strict=True))
        return {"header": header, "pose": {"position": position, "orientation": orientation}}


def frame_name(name: str) -> str:
    """Return a frame's name without the slash that ROS 1 may put first."""
    return name.lstrip("/")


def _product(p: Sequence[float], q: Sequence[float]) -> tuple[float, ...]:
    """Return the Hamilton product of two quaternions, each as x, y, z and w."""
    (a, b, c, d), (x, y, z, w) = p, q
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )
