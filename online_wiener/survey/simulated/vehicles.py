"""A boat and an AUV that share nothing with the estimators' model of motion or of noise.

Points and velocities are complex numbers: east is real, and north imaginary.
"""

import cmath
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.data.events import Event, Fix, Sample, Velocity

RATE = 5
"""Soundings and velocities a second. Fixes come once a second."""
LAG, TURN_RATE = 3.0, math.radians(15.0)
"""The hull's time constant in seconds, and its fastest turn in rad/s."""
FIX_NOISE, SENSOR_NOISE = 1.5, 0.1
"""The standard deviations of a fix and of a sounding, in metres."""
DVL_NOISE, DVL_SCALE = 0.03, 1.005
"""The Doppler log's noise in m/s, and its scale factor."""
FAULT_PERIOD, FAULT_CHANCE, LONGEST_FAULT = 60, 0.15, 3.0
"""In each period of these seconds, the sounder has one fault with this chance, which lasts up to
these seconds."""
ECHO, SHOAL, ZERO, SILENCE = range(4)
"""It reads the second echo, a shoal of fish, 0, or nothing."""
FAULTS = 3
"""The stream of random numbers that decides them."""
LOOK_AHEAD = 12.0
"""Metres along its line at which the autopilot aims."""


@dataclass(frozen=True)
class Craft:
    """What sets one vehicle apart from another. Its `speed` and the `current` are in m/s."""

    speed: float
    current: complex
    has_dvl: bool = False
    gyro_drift: float = 0.0
    """In rad/s: the steady rate at which its heading goes wrong."""
    afloat: float = math.inf
    down: float = 0.0
    """The seconds with fixes, and then without, in turn."""
    log_noise: float = DVL_NOISE
    """In m/s: of each velocity that it logs. Its position drifts by this over √RATE, in m/√s."""


CRAFTS = {
    "boat": Craft(speed=2.0, current=0.3 + 0.15j),
    "auv": Craft(1.5, 0.1 + 0.05j, True, math.radians(60.0) / 3600, afloat=20.0, down=900.0),
}


@dataclass
class Body:
    """A `craft` over `field` at `time`, in seconds.

    It is truly at `position`, and believes itself at `reckoned`. `water` is its velocity through
    the water.
    """

    craft: Craft
    field: Callable[[Array], Array]
    seed: int
    time: float
    position: complex
    reckoned: complex
    water: complex = 1e-3 + 0j
    has_faults: bool = True

    @property
    def heading_error(self) -> float:
        """The true heading less the one that the vehicle believes, in radians."""
        return self.craft.gyro_drift * self.time

    def advance(self, command: complex, seconds: float, rng: np.random.Generator) -> list[Event]:
        """Obey a velocity as well as the hull can, and return the readings on the way."""
        count, began, events = max(round(seconds * RATE), 1), self.time, list[Event]()
        for k in range(1, count + 1):
            self._move(command * cmath.rect(1.0, self.heading_error), seconds / count)
            had_second = math.floor(self.time + 1e-6)
            self.time = round(began + k * seconds / count, 6)
            events += self.read(rng, math.floor(self.time + 1e-6) > had_second)
        return events

    def read(self, rng: np.random.Generator, is_fix_due: bool = True) -> list[Event]:
        """Return what the sensors say now."""
        craft, time, events = self.craft, self.time, list[Event]()
        if is_fix_due and time % (craft.afloat + craft.down) < craft.afloat:
            self.reckoned = self.position + FIX_NOISE * complex(*rng.standard_normal(2))
            events.append(Fix(time, self.reckoned.real, self.reckoned.imag))
        if craft.has_dvl:
            noise = craft.log_noise * complex(*rng.standard_normal(2))
            velocity = self._logged() + noise
            events.append(Velocity(time, velocity.real, velocity.imag))
        depth = float(self.field(np.array([self.position.real, self.position.imag])))
        fault = self._fault()
        depth *= {ECHO: 2.0, SHOAL: 0.4}.get(fault, 1.0)
        depth = 0.0 if fault == ZERO else round(depth + SENSOR_NOISE * rng.standard_normal(), 2)
        return events + [Sample(time, depth)] * (fault != SILENCE)

    def _move(self, wanted: complex, seconds: float) -> None:
        speed, heading = cmath.polar(self.water)
        share, turn = -math.expm1(-seconds / LAG), cmath.phase(wanted / self.water) if wanted else 0
        heading += math.copysign(min(share * abs(turn), TURN_RATE * seconds), turn)
        self.water = cmath.rect(max(speed + share * (abs(wanted) - speed), 1e-3), heading)
        self.position += seconds * (self.water + self.craft.current)
        self.reckoned += seconds * self._logged()

    def _logged(self) -> complex:
        return (self.water + self.craft.current) * cmath.rect(DVL_SCALE, -self.heading_error)

    def _fault(self) -> int:
        period, within = divmod(self.time, FAULT_PERIOD)
        chance, kind, start, length = np.random.default_rng(
            [self.seed, FAULTS, int(period)]
        ).random(4)
        elapsed = within - start * (FAULT_PERIOD - LONGEST_FAULT)
        is_on = chance < FAULT_CHANCE and 0.0 <= elapsed < length * LONGEST_FAULT
        return int(4 * kind) if is_on and self.has_faults else -1


def steer(
    body: Body, corners: Iterable[complex], rng: np.random.Generator
) -> Iterator[list[Event]]:
    """Follow the lines to each of `corners` by the vehicle's own position, a second at a time."""
    yield body.read(rng)
    start = body.position
    for end in corners:
        length, along = abs(end - start), cmath.rect(1.0, cmath.phase(end - start))
        while (done := ((body.reckoned - start) / along).real) < length:
            aim = cmath.phase(start + (done + LOOK_AHEAD) * along - body.reckoned)
            yield body.advance(cmath.rect(body.craft.speed, aim), 1.0, rng)
        start = end
