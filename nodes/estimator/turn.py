"""The turn from the frame of dead reckoning to east and north, learned as the fixes come.

An event cannot be taken back, and a vehicle that dives at once has only its velocity. So the frame
is taken to face east until the fixes say otherwise. From then until they show the turn, which
takes a few more, the velocity is withheld and the fixes alone place the vehicle.
"""

import cmath
import math
from typing import Any

from nodes.messaging.sensors.alignment import (
    LARGEST_TURN,
    SMALLEST_TURN,
    Agreement,
    Alignment,
    fix_error,
)

WRONG_TURN = math.radians(45.0)
DEVIATIONS = 4.0
"""A stretch that is WRONG_TURN and this many deviations off overturns what was learned."""
KNOWN = math.radians(7.0)
"""The error of a turn at which the velocity is better than a guess from the fixes."""
SIDEWAYS = 1.0
"""Steps that a current may set a vehicle aside before that is taken for a turned frame."""
KEPT = 0.97
"""Of the sums after each stretch, so that the turn follows a gyro's drift over about 1 km."""
FIX_SILENCE = 5.0
"""Seconds with no fix after which a rough turn is better than no velocity."""
LONGEST_OVERDUE = 10.0
"""Seconds. The fixes have mended the harm of a wrong velocity that is older."""
JUMP_RATIO, JUMP_ERRORS = 3.0, 6.0
"""A fix has jumped if it moves this many times as far as the vehicle, plus so many errors."""


class Turn:
    """Learns `angle`, and keeps it in `memory`. A velocity holds for `timeout` seconds."""

    def __init__(self, timeout: float, memory: dict[str, Any]) -> None:
        self._timeout, self._memory = timeout, memory
        self.angle: float = memory.get("turn", 0.0)
        """Radians, anticlockwise."""
        self._is_doubted: bool = memory.get("turn_doubted", False)
        real, imaginary, *sums = memory.get("turn_sums", (0.0, 0.0))
        self._alignment = Alignment(Agreement(complex(real, imaginary), *sums), KEPT)
        self._moved = self._fixed = -math.inf
        self._last: tuple[complex, complex] | None = None
        """The last fix, and where dead reckoning was then."""
        self._overdue, self._smallest = 0.0, SMALLEST_TURN

    def move(self, time: float, velocity: complex, *, claims_east: bool) -> float | None:
        """Take a velocity. Return None if it can be used, or for how long the last were wrong.

        Where its frame `claims_east`, a small turn is left to the filter as a heading error.
        """
        if abs(time - self._moved) > self._timeout:
            self._alignment.interrupt()
        self._alignment.move(time, velocity)
        self._moved, self._smallest = time, LARGEST_TURN if claims_east else SMALLEST_TURN
        overdue, self._overdue = self._overdue, 0.0
        is_withheld = self._is_doubted and abs(time - self._fixed) < FIX_SILENCE
        return overdue if overdue or is_withheld else None

    def fix(self, time: float, place: complex, std: float | None) -> None:
        """Take a fix."""
        alignment, last = self._alignment, self._last
        if abs(time - self._moved) > self._timeout or (last and place == last[0]):
            return  # it is on another clock, or the receiver repeats itself with no lock
        self._fixed, self._last = time, (place, here := alignment.reckoned(time))
        reach = JUMP_RATIO * abs(here - last[1]) + JUMP_ERRORS * fix_error(std) if last else 0.0
        if last and abs(place - last[0]) > reach:
            alignment.interrupt()
        seconds = alignment.stretch_seconds(time)
        if alignment.fix(time, place, std):
            self._learn(seconds)
            self._remember()

    def _learn(self, seconds: float) -> None:
        recent, before = self._alignment.recent, cmath.rect(1.0, self.angle)
        is_wrong = (
            abs(cmath.phase(recent.factor / before)) > WRONG_TURN
            and abs(recent.factor - before) > DEVIATIONS * recent.error
        )
        if is_wrong:
            self._alignment.forget()
            self._is_doubted = True
        whole = self._alignment.whole
        explained = min(max(SIDEWAYS / max(whole.steps, 1.0), self._smallest), LARGEST_TURN)
        if self._is_doubted:
            self._is_doubted = whole.angle_error > KNOWN
            faces_east = abs(whole.angle) < explained and not self._is_doubted
            self.angle = 0.0 if faces_east else whole.angle
        elif whole.angle_error < KNOWN and (
            self.angle or abs(whole.angle) > explained + 2.0 * whole.angle_error
        ):
            self.angle = whole.angle
        if (change := abs(cmath.rect(1.0, self.angle) - before)) > KNOWN:
            self._overdue = min(max(self._overdue, change * seconds), LONGEST_OVERDUE)

    def _remember(self) -> None:
        product, *sums = vars(self._alignment.whole).values()
        self._memory.update(
            turn=self.angle,
            turn_doubted=self._is_doubted,
            turn_sums=[product.real, product.imag, *sums],
        )
