"""What every format is read into, before it is put in order and turned into events."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.text import Report, listing
from online_wiener.core.validation import Mask
from replay.readers.blocks import NOWHERE, ROWS_PER_BLOCK, Block, blank
from replay.readers.options import LogOptions

Pair = tuple[float, float]

CUT_FILE = "file: read up to where it was cut"

_PLAIN_FIELDS = ("time", "place", "value", "quality", "fix_std", "yaw", "heading", "restarts")


@dataclass(slots=True)
class Reading:
    """One row, sentence or message, in seconds, metres and radians, with x east and y north."""

    time: float
    place: int = 0
    """Its line, or its number among the messages."""
    channel: str = ""
    """Its topic or sentence: a stamp repeats only within one channel."""
    value: float | None = None
    fault: str | None = None
    """Why the value, which is kept as it was logged or as NaN, is no sample."""
    quality: float | None = None
    """Of the value, if the options name a field for it."""
    fix: Pair | None = None
    """x and y, or latitude and longitude if the source is geographic."""
    fix_std: float | None = None
    pose: Pair | None = None
    """A dead-reckoned position."""
    velocity: Pair | None = None
    body: Pair | None = None
    """The velocity forward and to the left."""
    yaw: float | None = None
    """The direction of `body`, or of the vehicle, in the frame of dead reckoning."""
    heading: float | None = None
    """Where a compass that is no part of dead reckoning points. Both are anticlockwise from x."""
    restarts: bool = False
    """A new leg begins here, whose clock may have been set back."""


@dataclass
class Tally:
    """What one pass over a log left out and what it repaired, by reason."""

    skipped: Counter[str] = field(default_factory=Counter)
    mended: Counter[str] = field(default_factory=Counter)

    def skip(self, reason: str, count: int | Mask) -> None:
        """Count so many, or those that are marked, as left out."""
        self.skipped += Counter({reason: int(np.sum(count))})

    def mend(self, reason: str, count: int | Mask) -> None:
        """Count them as repaired."""
        self.mended += Counter({reason: int(np.sum(count))})


class Numbering(dict[str, int]):
    """Gives each new name the next number. That of no name is 0."""

    def __init__(self) -> None:
        super().__init__({"": 0})

    def __missing__(self, name: str) -> int:
        return self.setdefault(name, len(self))


class Source(ABC):
    """One file, with its columns or topics chosen. Its readings are asked for once."""

    format_name = ""
    place_name = "line"
    geographic = False
    """Fixes are latitude and longitude."""
    geographic_poses = False
    has_clock = True
    """Without one, a reading's time is only its number, and each has a fix."""
    has_fixes = False
    has_motion = False
    has_poses = False
    velocity_holds = False
    """Velocities are in the fixes' own frame and hold until the next, however long that is."""
    own_frame = False
    """Dead reckoning is in a frame that need not point north."""
    motion_named = False
    """The user chose the dead reckoning, so it is kept even if the fixes contradict it."""
    value_name = "value"
    value_units = ""

    def __init__(self, path: Path, options: LogOptions) -> None:
        self.path, self.options = path, options
        self.choices: list[str] = []
        self.warnings: list[str] = []
        self.channels: dict[str, str | None] = {}
        """The topic behind "velocity", "fix" and "sample", in a bag."""
        self.faults = Numbering()

    @classmethod
    @abstractmethod
    def contents(cls, path: Path, options: LogOptions) -> Iterator[str]:
        """Yield lines on the columns, sentences or topics of a file, even one with no map in it."""

    def readings(self, tally: Tally, report: Report | None = None) -> Iterator[Reading]:
        """Read the file in its own order. A source gives either these or its `blocks`."""
        raise NotImplementedError

    def blocks(self, tally: Tally, report: Report | None = None) -> Iterator[Block]:
        """Read the file in its own order, as arrays of READING."""
        readings, channels = self.readings(tally, report), Numbering()
        while some := list(islice(readings, ROWS_PER_BLOCK)):
            rows = blank(len(some))
            rows["channel"] = [channels[each.channel] for each in some]
            rows["fault"] = [self.faults[each.fault or ""] for each in some]
            for name in _PLAIN_FIELDS:
                rows[name] = [getattr(each, name) for each in some]  # None becomes NaN
            for name in ("fix", "pose", "velocity", "body"):
                pairs = (getattr(each, name) for each in some)
                rows[name] = [complex(*pair) if pair else NOWHERE for pair in pairs]
            yield rows


class AmbiguousValueError(InputError):
    """The log holds several things that could be mapped."""

    def __init__(self, message: str, candidates: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.candidates = candidates


def ambiguous_value(path: Path, candidates: Sequence[str]) -> InputError:
    """Return the error for a log with no single thing to map."""
    if not candidates:
        return InputError(f"{path} holds nothing to map besides time and navigation.")
    return AmbiguousValueError(
        f"{path}: choose what to map with --value. The candidates are {listing(candidates)}.",
        candidates,
    )


def degrees_in_projection(path: Path, crs_name: str) -> InputError:
    """Return the error for longitudes and latitudes that are said to be projected."""
    return InputError(
        f"{path}: its x and y look like degrees, not like {crs_name}. --crs names the log's own "
        "system, and --geotiff-crs that of the GeoTIFF."
    )
