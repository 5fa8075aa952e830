"""Which surprising measurements to reject, and when to start believing them."""

from dataclasses import dataclass
from enum import Enum, auto

PATIENCE = 8
"""After this many rejections in a row, the filter is more likely wrong than the sensor."""

DROPOUT_PATIENCE = 600
"""The same for a run of exact zeros, which is how many sensors log a lost signal."""


class Verdict(Enum):
    ACCEPT = auto()
    REJECT = auto()
    RECOVER = auto()
    """Accept, after widening the filter's uncertainty to cover the surprise."""


@dataclass(slots=True)
class Gate:
    """Judges one stream of measurements. A `limit` of 0 standard deviations accepts them all."""

    limit: float
    run: int = 0
    """Measurements beyond the limit since the last one within it, dropouts aside."""
    dropouts: int = 0
    """Rejected zeros in a row."""
    recoveries: int = 0
    """Runs of rejections that grew so long that the filter gave way."""

    def judge(self, squared_distance: float, is_zero: bool = False) -> Verdict:
        """Judge a measurement that lies √`squared_distance` standard deviations off."""
        beyond = self.limit > 0.0 and squared_distance > self.limit**2
        # A dropout stays one, though the filter's doubt grows until a zero would pass.
        if is_zero and (beyond or self.dropouts):
            self.dropouts += 1
            if self.dropouts <= DROPOUT_PATIENCE:
                return Verdict.REJECT
            self.run = max(self.run, PATIENCE)
        else:
            self.dropouts = 0
        if not beyond:
            self.run = 0
            return Verdict.ACCEPT
        self.run += 1
        self.recoveries += self.run == PATIENCE + 1
        return Verdict.RECOVER if self.run > PATIENCE else Verdict.REJECT
