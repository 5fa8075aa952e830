"""The rotation and scale from dead reckoning to the fixes: a check on frames and units.

The track is cut into short stretches, so that drift does not build up. Let d be the dead-reckoned
position and f that of a fix, as complex numbers east + i·north, each less its weighted mean over
the stretch. With weights w of 1 / the fix's variance, the least-squares c in f ≈ c·d is

    c = Σ w·f·conj(d) / Σ w·|d|².

Its modulus is the scale, and its argument is the rotation.
"""

import cmath
import math
from dataclasses import dataclass, replace

BASELINE = 10.0
"""Metres that the fixes must move to complete one step of a stretch.

Shorter steps give an estimate sooner, but show the fixes' noise rather than the distance travelled.
"""
BASELINE_ERRORS = 5.0
"""A step also spans at least this many standard deviations of a fix. The trade-off is the same."""
STEPS_PER_STRETCH = 3
"""A longer stretch averages out more of the fixes' noise, and gathers more drift."""
FIX_SPACING = 1.0
"""Metres of dead reckoning between the fixes that are used.

A smaller spacing uses more fixes, but close ones share most of their error, so the fit would
overstate its certainty.
"""
LEAST_FIX_ERROR = 0.5
"""Metres. The least error by which a fix is weighted, since an antenna is not at the odometer.

A smaller floor lets precise fixes settle the fit sooner, and lets that lever arm bias it.
"""
ASSUMED_FIX_ERROR = 2.0
"""Metres, for a fix that states no error. More needs a longer track, and trusts noise less."""
SMALLEST_TURN = math.radians(3.0)
"""Radians. A frame that is rotated by less is taken to face east.

A smaller value corrects finer misalignments, and mistakes more heading errors for them.
"""
LARGEST_TURN = math.radians(25.0)
"""Radians. A larger rotation is put down to the frame, and not to a current or a compass error.

A larger value allows for a stronger cross-current, and lets a more rotated frame go unnoticed.
"""


def fix_error(stated: float | None) -> float:
    """Return the standard deviation in metres that weights a fix, given the one it `stated`."""
    return max(stated, LEAST_FIX_ERROR) if stated else ASSUMED_FIX_ERROR


@dataclass
class Agreement:
    """The sums of the least-squares fit f ≈ c·d, and what follows from them."""

    product: complex = 0j
    """Σ w·f·conj(d)."""
    reckoned_power: float = 0.0
    """Σ w·|d|²."""
    fixed_power: float = 0.0
    """Σ w·|f|²."""
    fixes: float = 0.0
    """The number of fixes in the sums, not counting the first of each stretch."""
    steps: float = 0.0
    """The number of steps, each of at least `BASELINE`, that those fixes span."""

    @property
    def factor(self) -> complex:
        """c, or 0 while dead reckoning has not moved."""
        return self.product / self.reckoned_power if self.reckoned_power else 0j

    @property
    def scale(self) -> float:
        """|c|: how many times as far the fixes move as dead reckoning does."""
        return abs(self.factor) if self.reckoned_power else math.inf

    @property
    def angle(self) -> float:
        """The rotation from dead reckoning to the fixes, in radians, anticlockwise."""
        return cmath.phase(self.product)

    @property
    def coherence(self) -> float:
        """The correlation of f and d: 1 if c explains every fix, and 0 if it explains none."""
        power = self.reckoned_power * self.fixed_power
        return abs(self.product) / math.sqrt(power) if power else 0.0

    @property
    def error(self) -> float:
        """The standard deviation of each part of c, or infinity with too few fixes.

        It comes from the fixes' stated errors, or from their residuals if those are larger.
        """
        if self.fixes < STEPS_PER_STRETCH or not self.reckoned_power:
            return math.inf
        scatter = self.fixed_power * (1.0 - self.coherence**2) / (2.0 * (self.fixes - 1.0))
        return math.sqrt(max(scatter, 1.0) / self.reckoned_power)

    @property
    def angle_error(self) -> float:
        """The standard deviation of `angle`, in radians."""
        return self.error / abs(self.factor) if self.factor else math.inf

    def add(self, weight: float, reckoned: complex, fixed: complex) -> None:
        """Add a fix with the weight w in 1/m², and its d and f in metres."""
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
    """Fits the rotation and scale recursively, from velocities and fixes in the order of time.

    Positions are east + i·north in metres, velocities are in m/s, and times in seconds. The fit
    continues from the sums `whole`, if given. Each new stretch multiplies the earlier sums by the
    forgetting factor `retained`.
    """

    def __init__(self, whole: Agreement | None = None, retained: float = 1.0) -> None:
        self.whole, self.recent = whole or Agreement(), Agreement()
        """The fits over all stretches, and over the last one alone."""
        self._retained, self._time, self._position = retained, 0.0, 0j
        self._velocity: complex | None = None
        self._stretch: _Stretch | None = None

    def reckoned(self, time: float) -> complex:
        """Return the dead-reckoned position at `time`, from an arbitrary start."""
        return self._position + (self._velocity or 0j) * (time - self._time)

    def stretch_seconds(self, time: float) -> float:
        """Return how long the present stretch has lasted at `time`, or 0 if there is none."""
        return time - self._stretch.began if self._stretch else 0.0

    def move(self, time: float, velocity: complex | None) -> None:
        """Take a velocity, which holds until the next. None says that the velocity is unknown."""
        if velocity is None or self._velocity is None:
            self.interrupt()
        self._position, self._time, self._velocity = self.reckoned(time), time, velocity

    def interrupt(self) -> None:
        """End the stretch, because the motion from the last fix to the next is unknown."""
        self._stretch = None

    def forget(self) -> None:
        """Discard the sums of all but the last stretch."""
        self.whole = replace(self.recent)

    def fix(self, time: float, place: complex, std: float | None) -> bool:
        """Take a fix with the standard deviation `std`, if any. Return whether the fit changed."""
        if self._velocity is None:
            return False
        here, error, stretch = self.reckoned(time), fix_error(std), self._stretch
        weight = error**-2
        if stretch is None:
            self._stretch = _Stretch(time, weight, here, place, here, place)
            self.recent = Agreement()
            return False
        is_step = abs(place - stretch.step_start) >= max(BASELINE, BASELINE_ERRORS * error)
        if not is_step and abs(here - stretch.last_reckoned) < FIX_SPACING:
            return False
        if self.recent.steps == STEPS_PER_STRETCH:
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
        if self.recent.steps == STEPS_PER_STRETCH:
            self._stretch = _Stretch(time, weight, here, place, here, place)
        return True

    def _fade(self) -> None:
        self.whole = Agreement(*(self._retained * each for each in vars(self.whole).values()))
