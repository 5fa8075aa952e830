"""Derives the vehicle's pose from /tf and /tf_static, by the frame names of REP 105.

There, `odom → base_link` is dead reckoning, and `map → odom` is a localiser's correction of it.
"""

import math
from collections.abc import Sequence
from typing import Any

from online_wiener.core.errors import InputError
from online_wiener.core.text import listing
from online_wiener.sensors.ros.transforms import FrameChain, Transform, frame_name
from replay.readers.bags.looking import look
from replay.readers.bags.storage import Bag

TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
POSE_TYPE = "geometry_msgs/msg/PoseStamped"
BASES = ("base_link", "base_footprint")
WORLDS = ("map", "world")
TRANSFORMS_SAMPLED = 5000
"""Messages of /tf that are inspected. It mixes all frames, so fewer may miss one that is published
slowly. More take longer."""


class FrameTree:
    """The tree of frames in some topics of transforms, and which of the frames move."""

    def __init__(self, bag: Bag, topics: Sequence[str]) -> None:
        self._path, self.topics = bag.path, topics
        self._parents: dict[str, str] = {}
        self._first: dict[str, Transform] = {}
        self._moving: set[str] = set()
        self._live: set[str] = set()
        """The frames that are not declared static."""
        look(bag, topics, self._take, TRANSFORMS_SAMPLED)

    def vehicle(self, given: str, sensor: str) -> str | None:
        """Return the vehicle's frame, or None if nothing moves.

        That is the frame `given`, or else a moving one: preferably a base_link, and preferably one
        that carries the frame `sensor`.

        Raises:
            InputError: The given frame does not move, or several fit equally well.
        """
        carried = [frame for frame in self._parents if self._moving & set(self._upward(frame))]
        if given:
            if frame_name(given) in carried:
                return frame_name(given)
            raise InputError(
                f'{self._path}: no frame "{given}" moves in {self.topics[0]}. '
                + (f"Choose from {listing(carried)}." if carried else "No frame does.")
            )
        above = [frame for frame in self._upward(frame_name(sensor)) if frame in carried]
        groups = [
            [frame for frame in frames if frame.endswith(base)]
            for frames in (above, carried)
            for base in BASES
        ]
        groups.append([frame for frame in above if frame in self._moving][:1])
        moving = [frame for frame in carried if frame in self._moving and not _is_odometry(frame)]
        groups.append([f for f in moving if not set(self._upward(f)[1:]) & set(moving)])
        found = next(filter(None, groups), [])
        if len(found) > 1:
            raise InputError(
                f"{self._path}: the vehicle could be any of the frames {listing(found)}. "
                f"Name one, as in --motion {self.topics[0]}.{found[0]}."
            )
        return found[0] if found else None

    def is_located(self, vehicle: str) -> bool:
        """Return whether a localiser places the vehicle in a map, so that its poses are fixes."""
        frames = self._to_world(vehicle)
        if odometry := [index for index, frame in enumerate(frames) if _is_odometry(frame)]:
            return bool(self._live & set(frames[odometry[0] : -1]))
        return frames[-1].endswith((*WORLDS, "utm"))

    def chain(self, vehicle: str, *, is_fix: bool) -> FrameChain | None:
        """Return the chain down to `vehicle`, or None if no link of it moves.

        For fixes it starts at the world. For dead reckoning it starts below a localiser's
        correction.
        """
        frames = self._to_world(vehicle)
        if not is_fix and self.is_located(vehicle):
            ends = (index + 1 for index, frame in enumerate(frames) if _is_odometry(frame))
            frames = frames[: next(ends, len(frames))]
        # The lowest is the most frequent, and a localiser stamps its correction ahead of time.
        pace = next((frame for frame in frames[:-1] if frame in self._moving), None)
        links = {frame: self._first[frame] for frame in frames[:-1]}
        return FrameChain(frames[-1], links, pace) if pace else None

    def _take(self, topic: str, message: Any) -> bool:
        for stamped in message.transforms:
            child, transform = frame_name(stamped.child_frame_id), Transform.of(stamped)
            if not math.isfinite(sum(transform.shift)):
                continue
            self._parents.setdefault(child, frame_name(stamped.header.frame_id))
            first = self._first.setdefault(child, transform)
            if not topic.endswith("static"):
                self._live.add(child)
                if first.shift[:2] != transform.shift[:2]:
                    self._moving.add(child)
        return False

    def _upward(self, frame: str) -> list[str]:
        """Return `frame` and its ancestors in the tree of frames, nearest first."""
        frames = [frame]
        while (parent := self._parents.get(frames[-1])) is not None and parent not in frames:
            frames.append(parent)
        return frames

    def _to_world(self, frame: str) -> list[str]:
        """Return the frames from `frame` up to the map's. "earth" is not level, so is left out."""
        frames = [each for each in self._upward(frame) if each != "earth"]
        ends = (i + 1 for i, each in enumerate(frames) if i and each.endswith(WORLDS))
        return frames[: next(ends, len(frames))]


def _is_odometry(frame: str) -> bool:
    return "odom" in frame.lower()
