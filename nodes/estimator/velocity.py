"""The vehicle's twists and attitudes, as events of its velocity east and north."""

import cmath
import math
from typing import Any

from nodes.estimator.rotation import FrameRotation
from nodes.messaging.config import Live
from nodes.messaging.health import Tally
from nodes.messaging.wire import Envelope, Refused
from online_wiener.data.rows import VELOCITY, VELOCITY_LOST, Row
from online_wiener.sensors.front.motion import BodyVelocity
from online_wiener.sensors.ros import meaning


class Velocities:
    """Turns twists and attitudes into VELOCITY and VELOCITY_LOST rows, in m/s east and north.

    Methods take two times in seconds. `stamp` is the message's own, and goes into the row. `time`
    is the same moment on the mission's clock, by which topics are compared. `memory` keeps the
    estimated rotation of the frame, and `tally` counts problems.
    """

    def __init__(self, live: Live, memory: dict[str, Any], tally: Tally) -> None:
        self._live, self._tally, self._ned = live, tally, live.world_frame == "ned"
        self._body = BodyVelocity(live.velocity_timeout)
        self._rotation = FrameRotation(live.velocity_timeout, memory)
        self._sequence = 0.0
        self._learns = self._claims_east = self._is_paired = False
        self._first_at = (math.nan, "")
        """The time of the last velocity, and the topic that first gave one then."""
        self._is_rotation_reported = False
        self._yaw_time, self._yaw, self._angle = -math.inf, 0.0, 0.0
        """The time of the last heading, that heading, and its frame's rotation, in radians."""

    def twist(self, envelope: Envelope, stamp: float, time: float) -> list[Row]:
        """Return the events of a message on the velocity topic.

        Raise Unusable if its numbers are invalid, and Refused if it lacks the attitude that it
        needs.
        """
        live, kind, message = self._live, envelope.type, envelope.message
        frame_id = message["header"]["frame_id"]
        frame = live.odometry_frame if kind == meaning.ODOMETRY else live.twist_frame
        if not (frame or frame_id or live.attitude or kind == meaning.ODOMETRY):
            frame = "world"  # neither the message nor the config speaks of a body
        pair, needs_heading = meaning.twist(kind, message, frame, ned=self._ned)
        self._learns = live.rotation is None and meaning.has_own_frame(kind, frame_id, frame)
        self._claims_east, self._sequence = frame_id == live.frame_id, float(envelope.sequence)
        if kind == meaning.ODOMETRY and not live.attitude and frame != "world":
            self._yaw_time, self._yaw = time, meaning.heading(kind, message, ned=self._ned)
        if not needs_heading:
            return self._rows(envelope.topic, stamp, time, complex(*pair))
        if (world := self._body.move(time, complex(*pair))) is not None:
            self._is_paired = True
            return self._rows(envelope.topic, stamp, time, world)
        if not self._body.has_heading:
            cure = 'name its topic as attitude in [live], or set twist_frame = "world"'
            raise Refused(f"{envelope.topic}: no attitude yet", cure)
        reason = f"{envelope.topic}: attitude too old"
        detail = f"{live.attitude} has stopped, or needs an entry in [live.clock_offsets]"
        if not (rows := self._lose(stamp, time)):
            raise Refused(reason, detail)
        self._tally.add(reason, detail)
        return rows

    def attitude(self, envelope: Envelope, stamp: float, time: float) -> list[Row]:
        """Return the events of a new heading, which rotates the last body velocity from then on."""
        yaw = meaning.heading(envelope.type, envelope.message, ned=self._ned)
        self._yaw_time, self._yaw = time, yaw
        if (world := self._body.face(time, yaw)) is None:
            is_stale = time - self._body.renewed > self._live.velocity_timeout
            return self._lose(stamp, time) if is_stale else []
        self._is_paired = True
        return self._rows(envelope.topic, stamp, time, world)

    def facing(self, time: float) -> complex:
        """Return the heading at `time` as a unit vector east + i·north, or 0 if none is recent."""
        is_recent = abs(time - self._yaw_time) <= self._live.velocity_timeout
        return cmath.rect(1.0, self._yaw + self._angle) if is_recent else 0j

    def fix(self, time: float, place: complex, std: float | None) -> None:
        """Give a fix, east + i·north in metres, to the estimate of the frame's rotation."""
        if self._learns:
            self._rotation.fix(time, place, std)

    def _lose(self, stamp: float, time: float) -> list[Row]:
        """Return one VELOCITY_LOST when twists and attitudes stop arriving in pairs."""
        was_paired, self._is_paired = self._is_paired, False
        overdue = min(abs(time - self._body.renewed), self._live.velocity_timeout)
        return [(VELOCITY_LOST, stamp, overdue, 0.0, 0.0)] if was_paired else []

    def _rows(self, topic: str, stamp: float, time: float, velocity: complex) -> list[Row]:
        """Return `velocity` in the fixes' frame, or VELOCITY_LOST if the rotation is uncertain."""
        if time != self._first_at[0]:
            self._first_at = (time, topic)
        elif topic != self._first_at[1] and stamp:
            # A twist and an attitude of one instant are no repeated stamp: the second follows.
            stamp += math.ulp(max(abs(stamp), abs(time)))
        angle = math.radians(self._live.rotation or 0.0)
        if self._learns:
            overdue = self._rotation.move(time, velocity, claims_east=self._claims_east)
            if overdue is not None:
                self._is_rotation_reported, self._yaw_time = False, -math.inf
                return [(VELOCITY_LOST, stamp, overdue, 0.0, 0.0)]
            if (angle := self._rotation.angle) and not self._is_rotation_reported:
                self._is_rotation_reported = True
                detail = f"by about {math.degrees(angle):.0f}°; rotation in [live] would set it"
                self._tally.add(f"{self._live.velocity}: turned to fit the fixes", detail)
        self._angle = angle
        if angle:
            velocity *= cmath.rect(1.0, angle)
        return [(VELOCITY, stamp, velocity.real, velocity.imag, self._sequence)]
