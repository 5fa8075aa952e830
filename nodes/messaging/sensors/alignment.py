"""How dead reckoning compares with the fixes, one fix at a time: a check on units and frames.

Let d be the position that the velocities add up to and f that of a fix, as complex numbers, each
less its mean over a short stretch of the track. With weights w of 1 / the fix's variance, the
least-squares c in f ≈ c·d is Σ w·f·conj(d) / Σ w·|d|²: a scale and a turn.
"""

import cmath
import math
from dataclasses import dataclass, replace

BASELINE = 10.0
"""Metres in a step. Shorter ones would show the fixes' noise rather than the way travelled."""
BASELINE_ERRORS = 5.0
"""A step is also this many of the fix's errors long."""
STRETCH = 3
"""Steps. A longer stretch averages more of the fixes' noise, and gathers more drift."""
SPACING = 1.0
"""Metres between the fixes that are used. Closer ones share most of their error."""
LEAST_ERROR, UNSTATED_ERROR = 0.5, 2.0
"""Metres. The least allows for an antenna that is not where the odometer is."""
SMALLEST_TURN, LARGEST_TURN = math.radians(3.0), math.radians(25.0)
"""Below the first, a frame faces east. No current or compass error exceeds the second."""


def fix_error(stated: float | None) -> float:
    """Return the metres by which a fix is weighed."""
    return max(stated, LEAST_ERROR) if stated else UNSTATED_ERROR


@dataclass
class Agreement:
    """The sums of the fit, and the c that takes dead reckoning to the fixes."""

    product: complex = 0j
    reckoned_power: float = 0.0
    fixed_power: float = 0.0
    fixes: float = 0.0
    """Not counting the first of each stretch."""
    steps: float = 0.0

    @property
    def factor(self) -> complex:
        """c, or 0 while dead reckoning has not moved."""
        return self.product / self.reckoned_power if self.reckoned_power else 0j

    @property
    def scale(self) -> float:
        """How many times as far the fixes move."""
        return abs(self.factor) if self.reckoned_power else math.inf

    @property
    def angle(self) -> float:
        """Radians, anticlockwise."""
        return cmath.phase(self.product)

    @property
    def coherence(self) -> float:
        """1 if c explains every fix, and 0 if it explains none."""
        power = self.reckoned_power * self.fixed_power
        return abs(self.product) / math.sqrt(power) if power else 0.0

    @property
    def error(self) -> float:
        """The standard deviation of c along each axis, by the fixes' errors or their scatter."""
        if self.fixes < STRETCH or not self.reckoned_power:
            return math.inf
        scatter = self.fixed_power * (1.0 - self.coherence**2) / (2.0 * (self.fixes - 1.0))
        return math.sqrt(max(scatter, 1.0) / self.reckoned_power)

    @property
    def angle_error(self) -> float:
        """The standard deviation of `angle`."""
        return self.error / abs(self.factor) if self.factor else math.inf

    def add(self, weight: float, reckoned: complex, fixed: complex) -> None:
        """Take a fix's d and f."""
        self.product += weight * fixed * reckoned.conjugate()
        self.reckoned_power += weight * abs(reckoned) ** 2
        self.fixed_power += weight * abs(fixed) ** 2
        self.fixes += 1


@dataclass
class _Stretch:
    """The weighted means of a stretch, its last fix, and the fix that began its last step."""

    began: float
    weight: float
    mean_reckoned: complex
    mean_fixed: complex
    last_reckoned: complex
    step_start: complex


class Alignment:
    """Compares velocities with fixes, in metres. Each new stretch leaves `kept` of the sums."""

    def __init__(self, whole: Agreement | None = None, kept: float = 1.0) -> None:
        self.whole, self.recent = whole or Agreement(), Agreement()
        """Over all stretches, and over the last alone."""
        self._kept, self._time, self._position = kept, 0.0, 0j
        self._velocity: complex | None = None
        self._stretch: _Stretch | None = None

    def reckoned(self, time: float) -> complex:
        """Return where the velocities lead by `time`, from an arbitrary start."""
        return self._position + (self._velocity or 0j) * (time - self._time)

    def stretch_seconds(self, time: float) -> float:
        """Return how long the stretch of `recent` has lasted."""
        return time - self._stretch.began if self._stretch else 0.0

    def move(self, time: float, velocity: complex | None) -> None:
        """Take a velocity, which holds until the next. None says that there is none."""
        if velocity is None or self._velocity is None:
            self.interrupt()
        self._position, self._time, self._velocity = self.reckoned(time), time, velocity

    def interrupt(self) -> None:
        """End the stretch: the way from the last fix to the next is not known."""
        self._stretch = None

    def forget(self) -> None:
        """Keep only the last stretch."""
        self.whole = replace(self.recent)

    def fix(self, time: float, place: complex, std: float | None) -> bool:
        """Take a fix, and return whether it changed the fit."""
        if self._velocity is None:
            return False
        here, error, stretch = self.reckoned(time), fix_error(std), self._stretch
        weight = error**-2
        if stretch is None:
            self._stretch = _Stretch(time, weight, here, place, here, place)
            self.recent = Agreement()
            return False
        is_step = abs(place - stretch.step_start) >= max(BASELINE, BASELINE_ERRORS * error)
        if not is_step and abs(here - stretch.last_reckoned) < SPACING:
            return False
        if self.recent.steps == STRETCH:
            self._fade()
            self.recent = Agreement()
        # Welford's update of the means, and of the sums about them.
        d, f = here - stretch.mean_reckoned, place - stretch.mean_fixed
        share = weight / (stretch.weight + weight)
        for sums in (self.whole, self.recent):
            sums.add(share * stretch.weight, d, f)
            sums.steps += is_step
        stretch.weight += weight
        stretch.mean_reckoned += share * d
        stretch.mean_fixed += share * f
        stretch.last_reckoned = here
        if is_step:
            stretch.step_start = place
        if self.recent.steps == STRETCH:
            self._stretch = _Stretch(time, weight, here, place, here, place)
        return True

    def _fade(self) -> None:
        self.whole = Agreement(*(self._kept * each for each in vars(self.whole).values()))
