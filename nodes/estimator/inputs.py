"""The vehicle's messages, read as survey events in the world frame."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any

from nodes.estimator.velocity import Velocities
from nodes.messaging import messages
from nodes.messaging.config import Live
from nodes.messaging.health import Tally
from nodes.messaging.schemas import Message
from nodes.messaging.wire import Envelope, Refused
from online_wiener.core.codes import CodeFilter
from online_wiener.data.corrections import Corrections
from online_wiener.data.geography import LocalFrame, origin_at
from online_wiener.data.rows import CHANNEL_STEP, FIX, SAMPLE, TILTED, Row, packed
from online_wiener.sensors.readings import TILT_AGE, Unusable
from online_wiener.sensors.ros import meaning
from online_wiener.sensors.ros.meaning import number, part

Reader = Callable[[Envelope, float], list[Row]]
"""Takes a message and its stamp in seconds, and returns its events."""

FIX_MESSAGE_TYPES = (*meaning.GEOGRAPHIC, *meaning.POSITIONS)


class Inputs:
    """Reads the vehicle's messages as event rows, in metres east and north.

    Args:
        live: Names the topics and their frames.
        origin: The latitude and longitude of x = y = 0, in degrees. If it is None, the first
            geographic fix sets the attribute of this name.
        memory: What has been learned of the vehicle's frames, in msgpack's types. It is updated in
            place, for the caller to save.
        tally: Counts the problems of messages that are not refused.
        corrections: Give the limits of a sample's quality, and say whether it needs its tilt.
    """

    def __init__(
        self,
        live: Live,
        origin: tuple[float, float] | None,
        memory: dict[str, Any],
        tally: Tally | None = None,
        corrections: Corrections | None = None,
    ) -> None:
        self.origin, self._corrections = origin, corrections or Corrections()
        self.may_set_origin = True
        """False for a map that already has a shore in plain metres, which an origin would move."""
        self._frame = LocalFrame(origin) if origin else None
        self._live, self._tally, self._ned = live, tally or Tally(), live.world_frame == "ned"
        self._fields, self._codes = live.sample_fields, [CodeFilter() for _ in live.samples]
        self._velocities, self._latest = Velocities(live, memory, self._tally), 0.0
        self._tilt_time, self._tilt = -math.inf, 0j
        self._readers: dict[str, list[Reader]] = {topic: [] for topic in live.input_topics}
        for names, reader in (
            ([live.attitude] if live.attitude else [], self._attitude),
            (set(live.fixes), self._fix),
            ([live.velocity], self._twist),
        ):
            for topic in names:
                self._readers[topic].append(reader)
        for channel, topic in enumerate(live.sample_topics):
            self._readers[topic].append(partial(self._sample, channel))

    def read(self, envelope: Envelope) -> list[Row]:
        """Return the events in a message, with its own stamp, or raise Refused.

        A topic may have several uses, such as velocity and fix. Its message is refused only if it
        serves none of them.
        """
        topic = envelope.topic
        if (readers := self._readers.get(topic)) is None:
            raise Refused(f"{topic}: not an input topic", f"they are {', '.join(self._readers)}")
        if "header" not in envelope.message:
            raise Refused(f"{topic}: no header", "time comes from stamps alone")
        stamp = messages.seconds(envelope.message)
        rows: list[Row] = []
        refusals: list[Refused] = []
        for reader in readers:
            try:
                rows += reader(envelope, stamp)
            except Unusable as fault:
                refusals.append(self._refusal(topic, fault.reason))
            except Refused as refusal:
                refusals.append(refusal)
        if len(refusals) == len(readers):
            raise refusals[0]
        for each in refusals:
            self._tally.add(each.reason, each.detail)
        return rows

    def pose_as_fix(self, odometry: Message) -> list[Row]:
        """Return a fix at the pose of an Odometry, or none if that is not finite.

        In a mission with no fixes, the odometry's frame is the map's. Its stated covariance, the
        drift from some other frame, is then no error, so the fix states none.
        """
        try:
            x, y = meaning.position(meaning.ODOMETRY, odometry, ned=self._ned)
        except Unusable:
            return []
        return [(FIX, messages.seconds(odometry), x, y, math.nan)]

    def offer_origin(self, latitude: float, longitude: float) -> None:
        """Take the origin that a link has chosen, unless there is one. Raise Refused if invalid."""
        if not (self.may_set_origin and abs(latitude) <= 90.0 and abs(longitude) <= 180.0):
            raise Refused("origin refused", "it is no place, or the shore is in plain metres")
        if not self.origin:
            self.origin = (latitude, longitude)
            self._frame = LocalFrame(self.origin)

    def _sample(self, channel: int, envelope: Envelope, stamp: float) -> list[Row]:
        kind = envelope.type
        field = self._fields[channel] or meaning.USUAL_FIELDS.get(kind, ("",))[0]
        value = meaning.sample(kind, envelope.message, field, self._codes[channel])
        if channel == 0:
            self._check_quality(envelope)
        time = self._time(envelope, stamp)
        facing = self._velocities.facing(time)
        if channel == 0 and abs(time - self._tilt_time) <= TILT_AGE:
            return [(TILTED, stamp, value, float(packed(facing)), float(packed(self._tilt)))]
        return [(SAMPLE + CHANNEL_STEP * channel, stamp, value, facing.real, facing.imag)]

    def _check_quality(self, envelope: Envelope) -> None:
        if name := self._live.quality:
            if (quality := number(part(envelope.message, name))) is None:
                raise Refused(f"{envelope.topic}: no quality", f"its messages lack {name}")
            if not self._corrections.is_good(quality):
                raise Unusable("low quality")
        elif self._corrections.screens:
            self._tally.add(f"{envelope.topic}: quality not checked", "set quality in [live]")

    def _fix(self, envelope: Envelope, stamp: float) -> list[Row]:
        _require(envelope, FIX_MESSAGE_TYPES)
        (x, y), std = meaning.fix(envelope.type, envelope.message, ned=self._ned)
        if envelope.type in meaning.GEOGRAPHIC:
            x, y = self._project(x, y)
        self._velocities.fix(self._time(envelope, stamp), complex(x, y), std)
        return [(FIX, stamp, x, y, std or math.nan)]

    def _twist(self, envelope: Envelope, stamp: float) -> list[Row]:
        _require(envelope, meaning.TWISTS)
        if envelope.type == meaning.ODOMETRY and not self._live.attitude:
            self._note_tilt(envelope, stamp)
        return self._velocities.twist(envelope, stamp, self._time(envelope, stamp))

    def _attitude(self, envelope: Envelope, stamp: float) -> list[Row]:
        _require(envelope, meaning.ORIENTATIONS)
        self._note_tilt(envelope, stamp)
        return self._velocities.attitude(envelope, stamp, self._time(envelope, stamp))

    def _note_tilt(self, envelope: Envelope, stamp: float) -> None:
        if self._corrections.tilt_limit:
            with suppress(Unusable):  # a sample that lacks it is counted
                self._tilt = complex(*meaning.tilt(envelope.type, envelope.message, ned=self._ned))
                self._tilt_time = self._time(envelope, stamp)

    def _project(self, latitude: float, longitude: float) -> tuple[float, float]:
        if self._frame is None:
            if not self.may_set_origin:
                raise Unusable("in degrees, beside a shore in plain metres: give an origin")
            self.origin = origin_at(latitude, longitude)
            self._frame = LocalFrame(self.origin)
        x, y = self._frame.to_local(latitude, longitude)
        if not abs(x) + abs(y) < meaning.LARGEST_COORDINATE:
            raise Unusable("too far from the origin")
        return x, y

    def _time(self, envelope: Envelope, stamp: float) -> float:
        """Return a stamp on the mission's clock. A zero stamp takes the last real one's time."""
        if stamp:
            self._latest = stamp + self._live.clock_offsets.get(envelope.topic, 0.0)
        return self._latest

    @staticmethod
    def _refusal(topic: str, reason: str) -> Refused:
        cure = f'set sample = "{topic}.FIELD" in [live]' if reason == meaning.NO_SUCH_NUMBER else ""
        return Refused(f"{topic}: {reason}", cure)


def _require(envelope: Envelope, kinds: Collection[str]) -> None:
    if envelope.type not in kinds:
        raise Refused(f"{envelope.topic}: wrong type", f"it must be {' or '.join(kinds)}")
