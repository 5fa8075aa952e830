"""The rotation from the frame of dead reckoning to east and north, estimated as the fixes come.

A handled event cannot be taken back, and a vehicle that dives at once has only its velocity. So the
frame is taken to face east until the fixes contradict that. From then until they determine the
rotation, which takes a few more, the velocity is withheld and the fixes alone place the vehicle.
"""

import cmath
import math
from typing import Any

from online_wiener.sensors.front.alignment import (
    LARGEST_TURN,
    SMALLEST_TURN,
    Agreement,
    Alignment,
    fix_error,
)

WRONG_ANGLE = math.radians(45.0)
"""Radians by which the last stretch must disagree with the estimate to overturn it.

A smaller angle notices a smaller jump of the frame, and mistakes more cross-currents for one.
"""
WRONG_DEVIATIONS = 4.0
"""Standard deviations by which it must disagree too. Fewer react sooner, also to noise."""
KNOWN_ANGLE_ERROR = math.radians(7.0)
"""Radians. The estimate is used once its standard deviation is below this.

A larger value withholds the velocity for less time, and lets a larger cross-track error through. A
change of the estimate by more than this also marks the recent velocities as wrong.
"""
SIDEWAYS_STEPS = 1.0
"""The cross-track distance, in steps of the alignment, that is put down to a current.

A larger value mistakes fewer currents for a rotated frame, and is slower to notice a small
rotation.
"""
FORGETTING_FACTOR = 0.97
"""The share of the fit's sums that is kept after each stretch, a memory of about 1 km of track.

A smaller share follows a drifting gyro more closely, and gives a noisier estimate.
"""
FIX_SILENCE = 5.0
"""Seconds with no fix after which the velocity is used even though its rotation is uncertain.

A shorter time loses less motion at the start of a dive, and trusts a rough rotation between fixes.
"""
LONGEST_OVERDUE = 10.0
"""The most seconds of past velocity that a new estimate declares wrong.

More widen the position's covariance further, though the fixes have already corrected older errors.
"""
JUMP_RATIO, JUMP_ERRORS = 3.0, 6.0
"""A fix has jumped if it moves `JUMP_RATIO` times as far as dead reckoning, plus `JUMP_ERRORS` σ.

The stretch then ends. Smaller values keep smaller jumps out of the fit, and end more stretches for
mere noise or a current.
"""


class FrameRotation:
    """Estimates `angle` from velocities and fixes, and keeps its state in the dict `memory`.

    Vectors are east + i·north, in metres or m/s. A velocity holds for at most `timeout` seconds.
    """

    def __init__(self, timeout: float, memory: dict[str, Any]) -> None:
        self._timeout, self._memory = timeout, memory
        self.angle: float = memory.get("turn", 0.0)
        """The rotation to apply to the velocities, in radians, anticlockwise."""
        self._is_uncertain: bool = memory.get("turn_doubted", False)
        real, imaginary, *sums = memory.get("turn_sums", (0.0, 0.0))
        self._alignment = Alignment(Agreement(complex(real, imaginary), *sums), FORGETTING_FACTOR)
        self._velocity_time = self._fix_time = -math.inf
        self._last: tuple[complex, complex] | None = None
        """The last fix, and where dead reckoning was then."""
        self._wrong_seconds, self._smallest = 0.0, SMALLEST_TURN

    def move(self, time: float, velocity: complex, *, claims_east: bool) -> float | None:
        """Take a velocity in the vehicle's own frame, and say whether it can be used.

        Return None if it can. Otherwise return the seconds for which earlier velocities count as
        wrong, which may be 0. If the frame `claims_east` by its name, a rotation below
        `LARGEST_TURN` is left to the filter as a heading error.
        """
        if abs(time - self._velocity_time) > self._timeout:
            self._alignment.interrupt()
        self._alignment.move(time, velocity)
        self._velocity_time, self._smallest = time, LARGEST_TURN if claims_east else SMALLEST_TURN
        wrong_seconds, self._wrong_seconds = self._wrong_seconds, 0.0
        is_withheld = self._is_uncertain and abs(time - self._fix_time) < FIX_SILENCE
        return wrong_seconds if wrong_seconds or is_withheld else None

    def fix(self, time: float, place: complex, std: float | None) -> None:
        """Take a fix, with its standard deviation in metres if it states one."""
        alignment, last = self._alignment, self._last
        if abs(time - self._velocity_time) > self._timeout or (last and place == last[0]):
            return  # it is on another clock, or the receiver repeats itself with no lock
        self._fix_time, self._last = time, (place, here := alignment.reckoned(time))
        reach = JUMP_RATIO * abs(here - last[1]) + JUMP_ERRORS * fix_error(std) if last else 0.0
        if last and abs(place - last[0]) > reach:
            alignment.interrupt()
        seconds = alignment.stretch_seconds(time)
        if alignment.fix(time, place, std):
            self._learn(seconds)
            self._remember()

    def _learn(self, seconds: float) -> None:
        """Update `angle` from the fit, whose last stretch has lasted `seconds`."""
        recent, before = self._alignment.recent, cmath.rect(1.0, self.angle)
        is_wrong = (
            abs(cmath.phase(recent.factor / before)) > WRONG_ANGLE
            and abs(recent.factor - before) > WRONG_DEVIATIONS * recent.error
        )
        if is_wrong:
            self._alignment.forget()
            self._is_uncertain = True
        whole = self._alignment.whole
        explained = min(max(SIDEWAYS_STEPS / max(whole.steps, 1.0), self._smallest), LARGEST_TURN)
        if self._is_uncertain:
            self._is_uncertain = whole.angle_error > KNOWN_ANGLE_ERROR
            faces_east = abs(whole.angle) < explained and not self._is_uncertain
            self.angle = 0.0 if faces_east else whole.angle
        elif whole.angle_error < KNOWN_ANGLE_ERROR and (
            self.angle or abs(whole.angle) > explained + 2.0 * whole.angle_error
        ):
            self.angle = whole.angle
        if (change := abs(cmath.rect(1.0, self.angle) - before)) > KNOWN_ANGLE_ERROR:
            self._wrong_seconds = min(max(self._wrong_seconds, change * seconds), LONGEST_OVERDUE)

    def _remember(self) -> None:
        product, *sums = vars(self._alignment.whole).values()
        self._memory.update(
            turn=self.angle,
            turn_doubted=self._is_uncertain,
            turn_sums=[product.real, product.imag, *sums],
        )
