"""Innovation gating: which measurements are outliers, and when the filter is the one at fault."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from online_wiener.model.faults import CHANCE, COUNTED_REPEATS, LONGEST_RUN, MOST_REPEATS, PATIENCE

DROPOUT_PATIENCE = 600
"""Samples for which a sensor that logs zeros, or its last reading, is taken to have no signal.
More outlasts longer dropouts, and loses more of a field that really is that flat."""

WARY_LIMIT = 2.0
"""Standard deviations. For LONGEST_RUN samples after a recovery, a larger innovation changes the
map only near the vehicle. Less confines a false run better, and learns real ground more slowly."""


class Verdict(Enum):
    """What the filter is to do with a measurement."""

    ACCEPT = auto()
    REJECT = auto()
    RECOVER = auto()
    """Accept it, after inflating the covariance to cover the innovation."""


@dataclass(slots=True)
class Gate:
    """Judges one stream of measurements. A `limit` of 0 standard deviations accepts them all."""

    limit: float
    run: int = 0
    """Outliers since the last good measurement. Dropouts do not count."""
    dropouts: int = 0
    """Dropouts in a row."""
    recoveries: int = 0
    """Runs of outliers that grew longer than PATIENCE."""

    def judge(self, squared_distance: float) -> Verdict:
        """Judge a measurement by the squared Mahalanobis distance of its innovation."""
        return self._count(self.limit > 0.0 and squared_distance > self.limit**2)

    def restart(self) -> None:
        """Forget the present run, as a new trajectory begins."""
        self.run = self.dropouts = 0

    def _count(self, is_outlier: bool) -> Verdict:
        if not is_outlier:
            self.run = 0
            return Verdict.ACCEPT
        self.run += 1
        self.recoveries += self.run == PATIENCE + 1
        return Verdict.RECOVER if self.run > PATIENCE else Verdict.REJECT


@dataclass(slots=True)
class SampleGate(Gate):
    """Also rejects dropouts, and stays wary after a recovery, since a false run may still be on.

    A checkpoint stores the fields in this order.
    """

    last: float = math.inf
    """The latest reading."""
    repeats: float = 0.0
    """How often that reading has been repeated in a row."""
    repeated: float = 0.0
    """Readings so far that were the same as the one before."""
    changed: float = 0.0
    """Readings so far that were not."""
    outlier: float = math.inf
    """The innovation of the latest sample beyond the limit."""
    wary: float = 0.0
    """Samples for which an innovation of up to `leeway` is put down to the map, not the sensor."""
    leeway: float = 0.0
    accepted: float = 0.0
    """Samples so far that were accepted outside such a time."""

    def judge_sample(self, value: float, innovation: float, variance: float) -> Verdict:
        """Judge the reading `value` by its `innovation`, which should have `variance`."""
        is_beyond = innovation * innovation > self.limit**2 * variance
        if value == self.last or value == 0.0:
            if self._is_dropout(value, is_beyond):
                return Verdict.REJECT
        else:
            self.last, self.repeats, self.dropouts = value, 0.0, 0
            self.changed += 1.0
        self.wary = max(self.wary - 1.0, 0.0)
        if self.wary and abs(innovation) < self.leeway:
            self.run = 0
            return Verdict.RECOVER if innovation**2 > WARY_LIMIT**2 * variance else Verdict.ACCEPT
        # The predicted variance grows through a run, until a sample that is still false would pass.
        continues_run = 0 < self.run <= PATIENCE and innovation / self.outlier > 0.5
        verdict = self._count(is_beyond or continues_run)
        if is_beyond:
            self.outlier = innovation
        if verdict is Verdict.RECOVER:
            self.wary, self.leeway = LONGEST_RUN, 2.0 * abs(self.outlier)
        self.accepted += verdict is Verdict.ACCEPT
        return verdict

    def restart(self) -> None:
        """Forget the present run and the last recovery, as a new trajectory begins."""
        Gate.restart(self)
        self.wary = 0.0

    def _is_dropout(self, value: float, is_beyond: bool) -> bool:
        share = (self.repeated + 1.0) / (self.repeated + self.changed + 1.0)
        self.repeats = self.repeats + 1.0 if value == self.last else 0.0
        self.repeated += 0.0 < self.repeats <= COUNTED_REPEATS
        self.last = value
        if not (
            self.dropouts
            or (is_beyond and (value == 0.0 or share < MOST_REPEATS))
            or (share < MOST_REPEATS and share**self.repeats < CHANCE)
        ):
            return False
        self.dropouts += 1
        return self.dropouts <= DROPOUT_PATIENCE
