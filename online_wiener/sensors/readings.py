"""What every decoder gives to the front end: readings, a description of them, and faults."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from online_wiener.core.validation import Mask
from online_wiener.data.beams import downward
from online_wiener.sensors.blocks import NOWHERE, ROWS_PER_BLOCK, Block, blank
from online_wiener.sensors.keys import LogKeys

Pair = tuple[float, float]
"""Two coordinates: x and y, or latitude and longitude."""

CUT_FILE = "file: read up to where it was cut"
"""The reason under which a truncated file is counted as mended."""

TILT_AGE = 1.0
"""Seconds within which a roll and pitch apply to a sample. More suits a slower attitude sensor, and
is wrong in waves."""
NOTABLE_TILT = 4.0
"""Degrees, at which a beam lands 7% of the depth aside, and is 0.24% too long. A lower limit warns
of an unused roll and pitch in calmer water."""

_PLAIN_FIELDS = ("time", "place", "value", "quality", "fix_std", "yaw", "heading", "restarts")


class Unusable(Exception):
    """The message does not hold what was asked of it. `reason` is what that is counted under."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class Chunk(NamedTuple):
    """Bytes as a link got them, at `arrival` seconds. With no `data`, it marks a break."""

    protocol: str
    """It is "nmea" or "mavlink", or "" for a break in which no port has sent anything for long."""
    arrival: float
    data: bytes


@dataclass(slots=True)
class Reading:
    """What one row, sentence or message holds. A quantity that it lacks is None.

    Units are seconds, metres and radians, with x east and y north.
    """

    time: float
    place: int = 0
    """Its line, or its number among the messages, for an error to cite."""
    channel: str = ""
    """Its topic or sentence. Equal stamps count as repeated only within one channel."""
    value: float | None = None
    """The sample to map."""
    fault: str | None = None
    """Why the value cannot be used. It is then kept as it was logged, or as NaN, to be listed."""
    quality: float | None = None
    """The quality of the value, if the options name a field for it."""
    fix: Pair | None = None
    """A measured position: x and y, or degrees of latitude and longitude if `geographic`."""
    fix_std: float | None = None
    """The standard deviation of the fix along each axis, if the log states it."""
    pose: Pair | None = None
    """A dead-reckoned position."""
    velocity: Pair | None = None
    """The velocity along x and y."""
    body: Pair | None = None
    """The velocity forward and to the left."""
    yaw: float | None = None
    """The angle of the forward axis in the frame of dead reckoning, anticlockwise from x."""
    heading: float | None = None
    """The same angle in the frame of the fixes, from a compass that dead reckoning does not use."""
    tilt: Pair | None = None
    """The roll, positive with the starboard side down, and the pitch, positive with the bow up."""
    restarts: bool = False
    """Whether a new leg begins here. Its clock may have been set back."""
    arrival: float = math.nan
    """When it came over a link, in seconds on the receiver's clock."""


@dataclass
class FaultCounts:
    """Counts, by reason, of what a pass over a log left out (`skipped`) and repaired (`mended`).

    A reason begins with what it concerns, as in "fix: no lock".
    """

    skipped: Counter[str] = field(default_factory=Counter)
    mended: Counter[str] = field(default_factory=Counter)

    def skip(self, reason: str, count: int | Mask) -> None:
        """Count items as left out. `count` is their number, or a mask that marks them."""
        _add(self.skipped, reason, count)

    def mend(self, reason: str, count: int | Mask) -> None:
        """Count items as repaired. `count` is their number, or a mask that marks them."""
        _add(self.mended, reason, count)


def _add(counts: Counter[str], reason: str, count: int | Mask) -> None:
    if number := int(count if isinstance(count, int) else np.count_nonzero(count)):
        counts[reason] += number


class Numbering(dict[str, int]):
    """Numbers names in the order in which they are first looked up, so that arrays can hold them.

    The empty name is 0.
    """

    def __init__(self) -> None:
        super().__init__({"": 0})

    def __missing__(self, name: str) -> int:
        return self.setdefault(name, len(self))


class Decoder:
    """What a log or a link gives, once its columns, sentences or topics have been chosen.

    A subclass makes its choices in its constructor, raises InputError if there is nothing to map,
    and sets the attributes below to describe its readings. Those need not be sorted, projected or
    free of outliers: the front end sees to that. `name` is the log's or the link's, for messages.
    """

    format_name = ""
    """The format, as a message names it."""
    place_name = "line"
    """What `Reading.place` counts, as a message names it."""
    geographic = False
    """Whether the fixes are latitude and longitude."""
    geographic_poses = False
    """Whether the poses are."""
    has_clock = True
    """Whether readings have times. If not, `time` only numbers them, and each has a fix."""
    has_fixes = False
    may_be_swath = False
    """Whether readings that share a stamp may be the beams of a ping, each with its own fix."""
    numbers_beams = False
    """Whether the log tells several beams apart, so that it is probably a swath."""
    has_motion = False
    """Whether there is dead reckoning: poses, velocities, or body velocities with yaws."""
    has_poses = False
    """Whether that dead reckoning is given as poses."""
    velocity_holds = False
    """Whether a velocity holds until the next one, and never times out."""
    own_frame = False
    """Whether dead reckoning has a frame of its own, to be rotated into that of the fixes."""
    motion_named = False
    """Whether the user chose the dead reckoning. It is then kept even against the fixes."""
    value_name = "value"
    """What is mapped, such as "depth"."""
    value_units = ""
    """Its unit, or "" if the log states none."""
    value_source = ""
    """On a link: the name by which `value` in the options chooses this very sensor again."""
    why_no_value = ""
    """On a link: why no value could be chosen yet. The navigation is decoded all the same."""
    tilt_name = ""
    """What holds the roll and pitch that could correct the value, or "" if nothing does."""

    def __init__(self, name: str, options: LogKeys) -> None:
        self.name, self.options = name, options
        self.choices: list[str] = []
        """Lines for the user that say what was chosen, such as "fix: GPGGA"."""
        self.warnings: list[str] = []
        """Sentences for the user on what looks wrong."""
        self.channels: dict[str, str | None] = {}
        """The topic behind "velocity", "fix" and "sample", in a bag."""
        self.faults = Numbering()
        """The numbers of the reasons in a block's `fault`."""
        self._channels = Numbering()
        self.tilts = self.notable_tilts = 0
        """How many readings of roll and pitch were noted, and how many exceed NOTABLE_TILT."""

    def note_tilts(self, tilts: Any) -> None:
        """Count a tilt, as roll + i·pitch in radians, or each of an array."""
        self.tilts += np.size(tilts)
        steep = downward(tilts) < math.cos(math.radians(NOTABLE_TILT))
        self.notable_tilts += int(np.count_nonzero(steep))

    def warn(self, text: str) -> None:
        """Add a warning, after the last part of `name`."""
        self.warnings.append(re.split(r"[/\\]", self.name)[-1] + ": " + text)

    def packed(self, readings: Iterable[Reading]) -> Iterator[Block]:
        """Yield `readings` as arrays of READING."""
        readings = iter(readings)
        while some := list(islice(readings, ROWS_PER_BLOCK)):
            rows = blank(len(some))
            rows["channel"] = [self._channels[each.channel] for each in some]
            rows["fault"] = [self.faults[each.fault or ""] for each in some]
            for name in _PLAIN_FIELDS:
                rows[name] = [getattr(each, name) for each in some]  # None becomes NaN
            for name in ("fix", "pose", "velocity", "body", "tilt"):
                pairs = (getattr(each, name) for each in some)
                rows[name] = [complex(*pair) if pair else NOWHERE for pair in pairs]
            yield rows
