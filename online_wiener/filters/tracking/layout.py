"""Where each quantity lies in the tracking filter's state vector.

    level, relief, position x, move δ, odometry errors, Re s, Im s

The map is the N phasors s. The entries before it are few, and are called the head. δ is the
vehicle's move since the map was last carried into its frame. The odometry errors are there only
if the filter estimates them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Indices
from online_wiener.model.dynamics import ODOMETRY_ERRORS

LEVEL, RELIEF, POSITION = range(3)
"""The first entries of the state. The position has one entry for each of its d axes."""


@kernel
def first_move(d: int) -> int:
    """Return where δ begins, for a position with `d` axes."""
    return POSITION + d


@kernel
def first_error(d: int) -> int:
    """Return where the odometry errors begin, for a position with `d` axes."""
    return POSITION + 2 * d


@dataclass(frozen=True)
class Layout:
    """Named slices of the state vector."""

    position: slice
    move: slice
    errors: slice
    real: slice
    imaginary: slice

    @classmethod
    def of(cls, N: int, d: int, has_errors: bool) -> Self:
        """Lay out a map of `N` frequencies, and a position with `d` axes."""
        ends = np.cumsum([POSITION, d, d, len(ODOMETRY_ERRORS) * has_errors, N, N]).tolist()
        return cls(*map(slice, ends[:-1], ends[1:]))

    @property
    def head(self) -> slice:
        """All that is not the map."""
        return slice(0, self.real.start)

    @property
    def phasors(self) -> slice:
        """The map: the real parts of its phasors, and then the imaginary ones."""
        return slice(self.real.start, self.imaginary.stop)

    @property
    def pairs(self) -> Indices:
        """The map's entries in the order Re s_1, Im s_1, Re s_2, ..., as `phasors.py` has them."""
        return np.column_stack([np.r_[self.real], np.r_[self.imaginary]]).ravel()

    @property
    def size(self) -> int:
        """The length of the state vector."""
        return int(self.imaginary.stop)
