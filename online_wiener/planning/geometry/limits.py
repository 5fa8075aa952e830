"""The hard limits of a horizon plan: what a vehicle can do, and where it may go."""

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

JUST_WITHIN = 1.0 - 1e-9
"""A factor on a limit, so that a value which is cut to the limit keeps it in spite of rounding."""


def as_box(value: Any, name: str, size: int) -> tuple[Array, Array]:
    """Return the lowest and the highest value, each (size,), from a pair (low, high).

    Each of the pair is one number or `size` numbers, and may be infinite. Raises InputError, which
    calls the pair `name`, if it has another form or allows no value.
    """
    try:
        low, high = (np.broadcast_to(np.asarray(side, float), size).copy() for side in value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be (low, high), each one number or {size}.") from None
    if not ((low <= high) & (low < math.inf) & (high > -math.inf)).all():
        raise InputError(f"{name} allows nothing: each low must be at most its high.")
    return low, high


@dataclass(frozen=True, eq=False)
class Limits:
    """Hard limits that every plan of a `HorizonPlanner` keeps. Give `bounds` or `speed`, or both.

    The units are those of the model. For `survey_model`, the input u is a velocity in m/s and the
    state is a position in metres. An input of zero, or the allowed input nearest to zero, is taken
    to stop the vehicle.

    Args:
        bounds: The lowest and the highest input, as (low, high). Each is one number or (n_u,).
        speed: The largest norm ‖u‖ of an input.
        acceleration: The largest change ‖u − u_before‖ from one move to the next, divided by the
            time that a move lasts.
        boundary: The corners (n, 2) of a polygon, convex or not, in which the first two entries of
            the state must stay. It needs dynamics with A = I.
        margin: How many standard deviations of the position to keep from the boundary and the
            holes.
        holes: Polygons to stay out of, each as its corners (n, 2). They may overlap the boundary's
            edge.

    Raises:
        InputError: If `speed` or `acceleration` is not positive, `margin` is negative, a polygon
            has no area or crosses itself, or the holes have no boundary or leave nothing of it.
            `bounds` depends on the size of the input, so `HorizonPlanner.plan` checks it.

    Example:
        >>> import online_wiener as ow
        >>> lake = [(0, 0), (100, 0), (100, 50), (0, 50)]
        >>> island = [(40, 20), (60, 20), (60, 30), (40, 30)]
        >>> limits = ow.Limits(speed=2.0, acceleration=0.5, boundary=lake, holes=[island])
        >>> limits.area.shape.area  # 100 × 50 − 20 × 10
        4800.0
    """

    bounds: tuple[ArrayLike, ArrayLike] = (-math.inf, math.inf)
    speed: float | None = None
    acceleration: float | None = None
    boundary: ArrayLike | None = None
    margin: float = 2.0
    holes: Sequence[ArrayLike] = ()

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
        """The `Area` inside the boundary and outside the holes, or None without a boundary."""
        return None if self.boundary is None else Area.of(self.boundary, self.holes)


def _as_corners(value: ArrayLike, name: str) -> Array:
    """Return a polygon's corners, without any that repeats the one before."""
    given = as_array(value, name, (None, 2))
    return np.asarray(given[(given != np.roll(given, 1, axis=0)).any(axis=1)])
