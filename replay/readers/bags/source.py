"""A bag as a source of readings."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Any

from nodes.sensors import meaning
from nodes.sensors.codes import CodeFilter
from nodes.sensors.meaning import GEOGRAPHIC, POSITIONS, USUAL_FIELDS, Unusable
from online_wiener.core.errors import InputError
from online_wiener.core.text import Report
from replay.readers.bags import survey
from replay.readers.bags.storage import Bag
from replay.readers.bags.survey import stamp
from replay.readers.options import LogOptions
from replay.readers.readings import Reading, Source, Tally

SAME_CLOCK = 5.0
"""Seconds. Topics whose stamps lag their arrival by amounts this close are on one clock."""
MESSAGES_PER_REPORT = 2048


class BagSource(Source):
    """The chosen topics of a bag, timed by their headers where those share a clock."""

    place_name = "message"

    def __init__(self, path: Path, options: LogOptions) -> None:
        super().__init__(path, options)
        self._bag, self._options = Bag(path, options.message_paths or ()), options
        self._kinds = {name: topic.kind for name, topic in self._bag.topics.items()}
        self.choices.append(f"format: {self._bag.format}")
        found = survey.Survey(self._bag, options)
        self._value, self._field = found.value()
        self._motion = found.motion()
        self._fix = found.fix(self._motion)
        if not (self._motion or self._fix):
            raise InputError(
                f"{path} has no navigation: no Odometry, twist or pose that moves, and no valid "
                "NavSatFix. If the vehicle stood still, there is nothing to map."
            )
        self.has_fixes, self.has_motion = bool(self._fix), bool(self._motion)
        self.geographic = self._kinds.get(self._fix or "") in GEOGRAPHIC
        self._heading: str | None = None
        self.motion_named, self._ned = bool(options.motion), options.frame == "ned"
        if self._motion:
            self._choose_motion(self._motion, found)
        if self._fix:
            self.choices.append(f"fixes: {self._fix}")
        usual, units = USUAL_FIELDS.get(self._kinds[self._value], ("", ""))
        self.value_name = self._value.split("/")[-1] if self._field == "data" else self._field
        self.value_units = units if self._field == usual else ""
        self.choices.append(f"value: {self._value}.{self._field}")
        names = (self._motion, self._fix, self._value, self._heading)
        self._topics = list(dict.fromkeys(filter(None, names)))
        self._stamped = self._choose_clock()
        self.channels = {"velocity": self._motion, "fix": self._fix, "sample": self._value}

    @classmethod
    def contents(cls, path: Path, options: LogOptions) -> Iterator[str]:
        """Yield each topic's count, type and rate."""
        bag = Bag(path, options.message_paths or ())
        yield "topics:"
        for name, topic in bag.topics.items():
            rate = f", {topic.count / bag.seconds:.3g} Hz" if bag.seconds else ""
            yield f"  {name}: {topic.count:,} × {topic.kind}{rate}"

    def readings(self, tally: Tally, report: Report | None = None) -> Iterator[Reading]:
        """Read the bag afresh, in its own order."""
        total = sum(self._bag.topics[name].count for name in self._topics)
        codes, lag = CodeFilter(self._options.no_reading), next(iter(self._stamped.values()), 0.0)
        named = self.channels | {"heading": self._heading}
        uses = {topic: [use for use in named if named[use] == topic] for topic in self._topics}
        if self._bag.cut:
            tally.mended["file: read up to where it was cut"] += len(self._bag.cut)
        for place, (topic, arrival, message) in enumerate(self._bag.messages(self._topics), 1):
            if report and place % MESSAGES_PER_REPORT == 0:
                report(place / total)
            if message is None:
                tally.skipped["message: cannot be decoded"] += 1
                continue
            time = stamp(message)
            if topic in self._stamped and (time or arrival - lag < SAME_CLOCK):
                lag = arrival - time
            else:
                if topic in self._stamped:
                    tally.mended["time: zero stamp, so timed by arrival"] += 1
                time = arrival - lag
            reading = Reading(time, place, topic)
            for use in uses[topic]:
                try:
                    self._read(use, reading, message, codes)
                except Unusable as fault:
                    tally.skipped[f"{use}: {fault.reason}"] += 1
            yield reading

    def _choose_motion(self, topic: str, found: survey.Survey) -> None:
        seen, kind = found.seen[topic], self._kinds[topic]
        by_twist = self._options.velocity_frame and seen.moving
        self.has_poses = len(seen.places) > 1 and not by_twist
        is_body = not self.has_poses and found.is_body_frame(topic)
        frame = self._options.velocity_frame
        self.own_frame = self.has_poses or meaning.has_own_frame(kind, seen.frame, frame)
        if is_body and kind not in POSITIONS:
            self._heading = found.heading()
            if self._heading is None:
                raise InputError(
                    f"{self.path}: {topic} is in the body's frame, and needs a heading. "
                    'Name one with --heading, or set velocity_frame = "world" in [log].'
                )
        how = "positions" if self.has_poses else "body twist" if is_body else "world twist"
        turned = f", turned by {self._heading}" if self._heading else ""
        self.choices.append(f"dead reckoning: the {how} of {topic}{turned}")

    def _choose_clock(self) -> dict[str, float]:
        """Return the topics that go by their stamps, each with how far these lag arrival."""
        lags = defaultdict(list)
        for topic, arrival, message in islice(self._bag.messages(self._topics), survey.SURVEYED):
            if time := stamp(message):
                lags[topic].append((arrival - time, time))
        usual = {
            topic: median(lag for lag, _ in lags[topic][:9])
            for topic in self._topics
            if len({time for _, time in lags[topic]}) > min(len(lags[topic]) // 2, 1)
        }
        first = usual.get(self._topics[0]) if self._options.clock != "bag" else None
        stamped = {
            topic: lag
            for topic, lag in usual.items()
            if self._options.clock == "header"
            or (first is not None and abs(lag - first) < SAME_CLOCK)
        }
        # A topic that begins late is on the others' clock unless it shows otherwise.
        stamped |= {t: first for t in self._topics if first is not None and t not in lags}
        others = [topic for topic in self._topics if topic not in stamped]
        note = f"; {', '.join(others)} by arrival, having no stamps on that clock" * bool(others)
        self.choices.append(f"time: header stamps{note}" if stamped else "time: arrival in the bag")
        return stamped

    def _read(self, use: str, reading: Reading, message: Any, codes: CodeFilter) -> None:
        kind, ned = self._kinds[reading.channel], self._ned
        if use == "sample":
            reading.value = meaning.sample(kind, message, self._field, codes)
        elif use == "fix":
            reading.fix, reading.fix_std = meaning.fix(kind, message, ned=ned)
        elif use == "heading":
            reading.yaw = meaning.heading(kind, message, ned=ned)
        elif self.has_poses:
            reading.pose = meaning.position(kind, message, ned=ned)
        else:
            twist = meaning.twist(kind, message, self._options.velocity_frame, ned=ned)
            if twist.needs_heading:
                reading.body = twist.velocity
            else:
                reading.velocity = twist.velocity
