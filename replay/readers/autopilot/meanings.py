"""How a table says what a message means, and the numbers that a stream gives by it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from online_wiener.core.validation import Array, Mask
from replay.readers.autopilot.streams import Stream

Test = Callable[[Stream], Mask]
Checks = Mapping[str, Test]
"""For each reason to refuse a message, which messages pass."""

COVERAGE_STEP = 5.0
"""Seconds. Streams of different rates are compared by how many such steps they have data in."""


@dataclass(frozen=True)
class Meaning:
    """Fields of one message that play a role. It applies only to a log that has them all."""

    message: str
    fields: tuple[str, ...]
    convert: Callable[..., tuple[Array, ...]] = lambda *columns: columns
    """From those columns to the role's own."""
    checks: Checks = field(default_factory=dict)
    std: Callable[[Stream], Array] | None = None
    """A fix's stated error in metres, or 0."""
    in_use: Test | None = None
    """Where the autopilot steered by this instance."""
    applies: Test | None = None
    """Unless this holds somewhere, the message is taken only if it is named."""
    unit: str = ""
    """Of a value, where the log does not state it."""

    def fits(self, stream: Stream) -> bool:
        """Return whether `stream` is this message, with these fields."""
        return stream.name == self.message and all(name in stream.columns for name in self.fields)


@dataclass(frozen=True)
class Vocabulary:
    """The messages of one format for each role, from the best to the last resort."""

    fixes: Sequence[Meaning]
    """Latitude and longitude in degrees."""
    poses: Sequence[Meaning]
    """Metres east and north of where the estimator began."""
    velocities: Sequence[Meaning]
    """m/s east and north."""
    headings: Sequence[Meaning]
    """Radians anticlockwise from east."""
    clocks: Sequence[Meaning]
    """Seconds since 1970, UTC."""
    depths: Sequence[Meaning]
    others: Sequence[Meaning]
    """What is offered for mapping where there is no depth."""
    off_surface: Sequence[Meaning]
    """Signs of a vehicle that flies or dives."""
    statuses: Sequence[str]
    """Further messages that the checks read."""

    def messages(self) -> set[str]:
        """Return the names of all that may be read without being named."""
        roles = (getattr(self, role.name) for role in fields(self) if role.name != "statuses")
        return {meaning.message for role in roles for meaning in role} | set(self.statuses)


class Series:
    """A stream read by one meaning."""

    def __init__(self, stream: Stream, meaning: Meaning) -> None:
        self.stream, self.meaning = stream, meaning
        self.columns = meaning.convert(*(stream[name] for name in meaning.fields))
        self.faults = np.full(len(stream), "", object)
        """Why each message is refused, or ""."""
        self.good: Mask = np.ones(len(stream), bool)
        for column in self.columns:
            self.refuse("not a number", ~np.isfinite(column))
        for reason, passes in meaning.checks.items():
            self.refuse(reason, ~passes(stream))

    def refuse(self, reason: str, rows: Mask) -> None:
        """Give `reason` to those of `rows` that have no fault yet."""
        self.faults[rows & self.good] = reason
        self.good &= ~rows

    @property
    def applies(self) -> bool:
        """Whether it may be taken without being named."""
        test = self.meaning.applies
        return bool((self.good & test(self.stream) if test else self.good).any())

    @property
    def coverage(self) -> int:
        """The steps of time in which it has a sound message."""
        steps = self.stream.times[self.good] // COVERAGE_STEP
        return len(np.unique(steps[np.isfinite(steps)]))

    @property
    def usual_fault(self) -> str:
        """The commonest reason for refusing its messages."""
        return str(Counter(self.faults.tolist()).most_common(1)[0][0]) or "no time"


def series(streams: Sequence[Stream], meanings: Sequence[Meaning]) -> list[Series]:
    """Return every reading of `streams` by `meanings`, in the order of the meanings."""
    return [Series(stream, each) for each in meanings for stream in streams if each.fits(stream)]
