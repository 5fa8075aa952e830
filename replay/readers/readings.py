"""What every format is read into, before it is put in order and turned into events."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from online_wiener.core.errors import InputError

Pair = tuple[float, float]
Report = Callable[[float], None]
"""Takes the share of a file that has been read."""


@dataclass(slots=True)
class Reading:
    """One row, sentence or message, in seconds, metres and radians, with x east and y north."""

    time: float
    place: int = 0
    """Its line, or its number among the messages."""
    channel: str = ""
    """Its topic or sentence: a stamp repeats only within one channel."""
    value: float | None = None
    fix: Pair | None = None
    """x and y, or latitude and longitude if the source is geographic."""
    fix_std: float | None = None
    pose: Pair | None = None
    """A dead-reckoned position."""
    velocity: Pair | None = None
    body: Pair | None = None
    """The velocity forward and to the left."""
    yaw: float | None = None
    """Anticlockwise from east."""
    lost: bool = False
    """The velocity has not been renewed for too long."""
    restarts: bool = False
    """The clock was set back just before this."""


@dataclass
class Tally:
    """What one pass over a log left out and what it repaired, by reason."""

    skipped: Counter[str] = field(default_factory=Counter)
    mended: Counter[str] = field(default_factory=Counter)


class Source(ABC):
    """One file, with its columns or topics chosen. It holds no open file, so it pickles."""

    place_name = "line"
    geographic = False
    """Fixes are latitude and longitude."""
    geographic_poses = False
    has_fixes = False
    has_motion = False
    has_poses = False
    plain = False
    """Velocities are in the fixes' own frame and hold until the next, however long that is."""
    own_frame = False
    """Dead reckoning is in a frame that need not point north."""
    motion_named = False
    """The user chose the dead reckoning, so it is kept even if the fixes contradict it."""
    value_name = "value"
    value_units = ""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.choices: list[str] = []
        self.warnings: list[str] = []
        self.channels: dict[str, str | None] = {}
        """The topic behind "velocity", "fix" and "sample", in a bag."""

    @abstractmethod
    def readings(self, tally: Tally, report: Report | None = None) -> Iterator[Reading]:
        """Read the file afresh, in its own order."""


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


def listing(names: Sequence[str], most: int = 80) -> str:
    """Return `names` quoted, for a message."""
    shown = ", ".join(f'"{name[:80]}"' for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")
