"""What a vehicle can do, and where it may go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, as_array, as_number
from online_wiener.planning.geometry.area import Area


def as_box(value: Any, name: str, size: int) -> tuple[Array, Array]:
    """Return the lowest and highest value of each of `size` entries. Either may be infinite."""
    try:
        low, high = (np.broadcast_to(np.asarray(side, float), size).copy() for side in value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be (low, high), each one number or {size}.") from None
    if not ((low <= high) & (low < math.inf) & (high > -math.inf)).all():
        raise InputError(f"{name} allows nothing: each low must be at most its high.")
    return low, high


@dataclass(frozen=True, eq=False)
class Limits:
    """Hard limits on a plan. Give `bounds` or `speed`, or both."""

    bounds: tuple[ArrayLike, ArrayLike] = (-math.inf, math.inf)
    """The lowest and the highest input: a number each, or one for each entry."""
    speed: float | None = None
    """The largest ‖u‖."""
    acceleration: float | None = None
    """The largest ‖u − u_before‖, over the time that a move lasts."""
    boundary: ArrayLike | None = None
    """The corners of a polygon that the first two entries of the state must stay in."""
    margin: float = 2.0
    """How many standard deviations of the position to keep inside the boundary, and off holes."""
    holes: Sequence[ArrayLike] = ()
    """Polygons to stay out of, each as its corners (n, 2). They may overlap the boundary's edge."""

    def __post_init__(self) -> None:
        for name in ("speed", "acceleration"):
            if getattr(self, name) is not None:
                as_number(getattr(self, name), name, least=0.0, strict=True)
        as_number(self.margin, "margin", least=0.0)
        if not np.iterable(self.holes):
            raise InputError("holes must be a list of polygons, each a list of corners (x, y).")
        holes = tuple(_as_corners(hole, f"holes[{i}]") for i, hole in enumerate(self.holes))
        object.__setattr__(self, "holes", holes)
        if self.boundary is not None:
            object.__setattr__(self, "boundary", _as_corners(self.boundary, "boundary"))
        if self.area is None and holes:
            raise InputError("holes need a boundary. Give one around them, however wide.")

    @cached_property
    def area(self) -> Area | None:
        """What lies inside the boundary and in no hole, or None without a boundary."""
        return None if self.boundary is None else Area.of(self.boundary, self.holes)


def _as_corners(value: ArrayLike, name: str) -> Array:
    """Return a polygon's corners, without any that repeats the one before."""
    given = as_array(value, name, (None, 2))
    return np.asarray(given[(given != np.roll(given, 1, axis=0)).any(axis=1)])
