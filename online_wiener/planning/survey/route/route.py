"""Lanes joined into one line, which ends within what is left of the budget."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.route.waters import Waters

SLOWEST = 0.1
"""Of the speed: the least that a plan takes the vehicle to make good against a current."""
HOME_RESERVE = 1.05
"""The way home is reckoned as so much longer, for what the plan does not know."""
BISECTIONS = 12


@dataclass(frozen=True)
class Allowance:
    """The `seconds` and the `metres` that are left to a vehicle of this `speed`, in a `current`."""

    seconds: float
    metres: float
    speed: float
    current: complex = 0j

    @property
    def reach(self) -> float:
        """About how many metres it buys."""
        return min(self.metres, self.seconds * self.speed)

    def times(self, line: Line) -> Array:
        """Return the seconds that it takes to each corner of `line`."""
        legs = np.diff(line.corners, axis=0) @ [1.0, 1j]
        relative = self.current * np.exp(-1j * np.angle(legs))
        ahead = np.sqrt(np.maximum(self.speed**2 - relative.imag**2, 0.0)) + relative.real
        return np.append(0.0, np.cumsum(np.abs(legs) / np.maximum(ahead, SLOWEST * self.speed)))

    def shares(self, line: Line) -> Array:
        """Return the share of it that is spent at each corner of `line`."""
        return np.maximum(
            self.times(line) / max(self.seconds, 1e-9), line.marks / max(self.metres, 1e-9)
        )


@dataclass(frozen=True, eq=False)
class Route:
    """A `line`, on which each lane lies between the two places of its row in `spans`.

    The first so many lanes are the `coarse` sweep, which shows the ground before the rest is
    planned in earnest.
    """

    line: Line
    spans: Array
    coarse: int = 0

    @classmethod
    def at(cls, position: Array) -> Self:
        """Return the route that stays at `position`."""
        return cls(Line(position[None]), np.empty((0, 2)))

    def ahead(self, done: float) -> tuple[Array, int]:
        """Return the lanes (n, 2, 2) beyond the place `done`, and how many of them are coarse."""
        is_left = self.spans[:, 1] > done
        lanes = self.line.at(np.maximum(self.spans[is_left], done))
        return lanes, int(is_left[: self.coarse].sum())


def join(start: Array, lanes: Array, waters: Waters, coarse: int = 0) -> Route:
    """Return the route from `start` along each of `lanes` (n, 2, 2) in the room of `waters`."""
    ends = np.vstack([waters.nearest(start), lanes.reshape(-1, 2)])
    is_clear = waters.router.is_clear(ends[:-1:2], ends[1::2])
    corners, at = [start, ends[0]], []
    for lane, is_direct in zip(lanes, is_clear, strict=True):
        corners += [lane[0]] if is_direct else list(waters.way(corners[-1], lane[0])[1:])
        corners.append(lane[1])
        at.append((len(corners) - 2, len(corners) - 1))
    line = Line(np.array(corners))
    return Route(line, line.marks[np.array(at, dtype=int).reshape(-1, 2)], coarse)


def within(
    route: Route, allowance: Allowance, home: Array | None, waters: Waters, spare: float
) -> tuple[Route, float]:
    """Return as much of `route` as leaves enough to go `home`, and the share that all would take.

    With a home, `spare` metres are kept for turning towards it.
    """
    line, shares = route.line, allowance.shares(route.line)

    def back(place: float) -> Array:
        here = line.at(place)
        return here[None] if home is None else waters.way(waters.nearest(here), home)

    def share(place: float) -> float:
        reserve = 0.0 if home is None else spare / max(allowance.reach, 1e-9)
        reserve += HOME_RESERVE * allowance.shares(Line(back(place)))[-1]
        return float(np.interp(place, line.marks, shares) + reserve)

    end, whole = line.length, share(line.length)
    if whole > 1.0:
        end = high = float(np.interp(1.0, shares, line.marks))
        if home is not None:
            end = 0.0
            for _ in range(BISECTIONS + math.ceil(math.log2(1.0 + len(route.spans)))):
                middle = (end + high) / 2
                end, high = (middle, high) if share(middle) <= 1.0 else (end, middle)
    spans = np.minimum(route.spans[route.spans[:, 0] < end], end)
    if home is not None:  # with no lane beyond it, the way on from the last would be wasted
        end = float(spans[-1, 1]) if len(spans) else 0.0
    elif whole > 1.0 and len(spans) < len(route.spans):
        return Route(line.between(0.0, end), spans, min(route.coarse, len(spans))), whole
    corners = np.vstack([line.between(0.0, end).corners, back(end)])
    return Route(Line(corners), spans, min(route.coarse, len(spans))), whole
