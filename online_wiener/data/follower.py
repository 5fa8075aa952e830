"""What each event means for the vehicle's motion, whoever follows the mission."""

import math
from abc import ABC, abstractmethod
from collections import Counter

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.data.corrections import Corrections
from online_wiener.data.events import Event, Fix, NewLeg, Sample, Velocity, VelocityLost
from online_wiener.data.mission import Fate
from online_wiener.data.motion import Motion
from online_wiener.data.reckoning import Reckoning
from online_wiener.data.reduction import Reduction, tilt_of

LARGEST_IN_EVENT = 1e30
"""A number in an event beyond this is garbage, and products of such would overflow."""

NOT_FINITE = "not a finite number"
TIME_WENT_BACK = "time went back"
NO_POSITION = "no position yet"
NOT_TURNED = "no heading, or no other axis"
NOT_REDUCED = {
    Fate.NO_TIDE: "no water level in the tide file",
    Fate.NO_BASE: "no reading in the base file",
    Fate.NO_TILT: "no roll and pitch",
    Fate.TILTED: "tilted too far",
}


class Follower(ABC):
    """Screens events, and turns the rest into steps, fixes and samples for its subclass.

    `MissionBuilder` gives events the same meaning, a block at a time.
    """

    def __init__(self, motion: Motion, corrections: Corrections | None) -> None:
        self.skipped: Counter[str] = Counter()
        """How many events were skipped, by reason."""
        self._motion, self._reckoning = motion, Reckoning()
        self._time: float | None = None
        self._placed = False
        self._corrections = corrections or Corrections()
        self._reduce = Reduction(corrections)

    @property
    def time(self) -> float | None:
        """The time of the latest event in seconds, or None before the first."""
        return self._time

    @property
    def is_placed(self) -> bool:
        """Whether the present leg has had a fix, or has begun at the settings' `start`."""
        return self._placed

    @property
    def velocity(self) -> Array:
        """The velocity (2,) in m/s: the last one measured, or else that of the fixes."""
        return np.array([self._reckoning.vx, self._reckoning.vy])

    def handle(self, event: Event) -> str | None:
        """Take the next event.

        Args:
            event: A `NewLeg`, `Fix`, `Velocity`, `VelocityLost` or `Sample`. Within a leg, its time
                must not be earlier than the last one's.

        Returns:
            None if it was used. Otherwise the reason why it was skipped, such as "outlier" or "time
            went back", which `skipped` counts too.

        Raises:
            InputError: If `event` is none of those, or a sample's `facing`, `offset` or `tilt`
                is not a pair. Bad numbers in an event only skip it.
        """
        reason = self._refuse(event) or self._take(event)
        if reason:
            self.skipped[reason] += 1
        return reason

    def reduced(self, sample: Sample) -> float:
        """Return the value of `sample` after its corrections, or NaN if they cannot be made.

        Only the first channel has any.
        """
        if sample.channel or not self._reduce.is_needed:
            return float(sample.value)
        return float(self._reduce(sample.time, float(sample.value), tilt_of(sample))[0])

    def _why_not_reduced(self, sample: Sample) -> str:
        faults = self._reduce(sample.time, float(sample.value), tilt_of(sample))[1]
        return next(NOT_REDUCED[fate] for fate, holds in faults.items() if holds)

    def _refuse(self, event: Event) -> str | None:
        match event:
            case Sample():
                size = abs(event.value)
                if event.facing is not None:
                    size += _length("facing", event.facing)
                if event.offset is not None:
                    size += _length("offset", event.offset)
                elif event.tilt is not None:
                    size += _length("tilt", event.tilt, "(roll, pitch)")
            case Velocity():
                size = abs(event.vx) + abs(event.vy)
            case Fix():
                size = abs(event.x) + abs(event.y) + abs(event.std or 0.0)
            case VelocityLost():
                size = abs(event.overdue)
            case NewLeg():
                size = 0.0
            case _:
                raise InputError(f"event must be a survey event, not {type(event).__name__}.")
        if not size + abs(event.time) <= LARGEST_IN_EVENT:
            return NOT_FINITE
        if self._time is not None and event.time < self._time and not isinstance(event, NewLeg):
            return TIME_WENT_BACK
        return None

    def _take(self, event: Event) -> str | None:
        time, before = float(event.time), self._time
        if isinstance(event, NewLeg):
            self._time, self._placed, self._reckoning = time, False, Reckoning()
            return None
        if self._placed and before is not None and time > before:
            self._move(time, time - before, self._reckoning.advance(time - before, self._motion))
        self._time = time
        if isinstance(event, Fix):
            std = None if event.std is None else abs(float(event.std))
            return self._place(time, float(event.x), float(event.y), std)
        if not self._placed and self._motion.start is not None:
            self._place(time, *self._motion.start, None)
        if isinstance(event, Sample):
            if not self._placed:
                return NO_POSITION
            value = self.reduced(event)
            return self._why_not_reduced(event) if math.isnan(value) else self._sample(event, value)
        if isinstance(event, Velocity):
            self._reckoning.measure(float(event.vx), float(event.vy))
        else:
            self._reckoning.lose(abs(float(event.overdue)), self._motion)
        return None

    def _place(self, time: float, x: float, y: float, std: float | None) -> str | None:
        reason = self._fix(time, x, y, std, not self._placed)
        if reason is None:
            self._placed = True
            self._reckoning.reset_errors()
        return reason

    @abstractmethod
    def _move(self, time: float, duration: float, variance: float) -> None:
        """Step over `duration` seconds to `time`, at the velocity of `_reckoning`.

        `variance`, in m² along each axis, is added if that velocity is only a guess.
        """

    @abstractmethod
    def _fix(self, time: float, x: float, y: float, std: float | None, first: bool) -> str | None:
        """Take a fix, or return why it was skipped. The `first` of a leg is always taken."""

    @abstractmethod
    def _sample(self, sample: Sample, value: float) -> str | None:
        """Take a sample, whose `reduced` value is given, or return why it was skipped."""


def _length(name: str, vector: tuple[float, float], parts: str = "(east, north)") -> float:
    try:
        east, north = vector
        return math.hypot(east, north)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a vector {parts}, not {vector!r}.") from None
