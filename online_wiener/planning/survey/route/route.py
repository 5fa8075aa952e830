"""Joins lanes into one line, and cuts that to what is left of the budget."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.route.free_space import FreeSpace

LEAST_PROGRESS = 0.1
"""A plan takes the vehicle to make good at least this share of its speed against any current, which
keeps times finite. A smaller value is truer in a strong current, and cuts routes shorter."""
HOME_RESERVE = 1.05
"""The way home is counted as this many times its length, for what the plan does not know. A larger
value is late less often, and leaves more of the budget unused."""
BISECTIONS = 12
"""The halvings that find where to turn for home, besides one for each doubling of the lanes. Each
halves the error of that place, and costs one shortest path."""


@dataclass(frozen=True)
class Allowance:
    """The `seconds` and the `metres` over the ground that a route may spend, or infinity.

    `speed` is the vehicle's through the water, and `current` is east + i north, both in m/s.
    """

    seconds: float
    metres: float
    speed: float
    current: complex = 0j

    @property
    def reach(self) -> float:
        """The metres that it allows in still water."""
        return min(self.metres, self.seconds * self.speed)

    def times(self, line: Line) -> Array:
        """Return the seconds (n,) that it takes to reach each corner of `line`, in the current."""
        legs = np.diff(line.corners, axis=0) @ [1.0, 1j]
        relative = self.current * np.exp(-1j * np.angle(legs))
        ahead = np.sqrt(np.maximum(self.speed**2 - relative.imag**2, 0.0)) + relative.real
        return np.append(
            0.0, np.cumsum(np.abs(legs) / np.maximum(ahead, LEAST_PROGRESS * self.speed))
        )

    def shares(self, line: Line) -> Array:
        """Return the share (n,) of the allowance that is spent at each corner of `line`."""
        return np.maximum(
            self.times(line) / max(self.seconds, 1e-9), line.marks / max(self.metres, 1e-9)
        )


@dataclass(frozen=True, eq=False)
class Route:
    """A `line` to follow, and the places `spans` (n, 2) on it at which each lane begins and ends.

    The first `coarse` lanes are the coarse sweep. It shows the ground before the other lanes are
    placed for good, and later plans keep it. `pace` is the most speed over the ground, in m/s.
    """

    line: Line
    spans: Array
    coarse: int = 0
    pace: float = math.inf

    @classmethod
    def at(cls, position: Array) -> Self:
        """Return the route that stays at `position`."""
        return cls(Line(position[None]), np.empty((0, 2)))

    def ahead(self, done: float) -> tuple[Array, int]:
        """Return the lanes (n, 2, 2) that are left after `done` metres, and how many are coarse."""
        is_left = self.spans[:, 1] > done
        lanes = self.line.at(np.maximum(self.spans[is_left], done))
        return lanes, int(is_left[: self.coarse].sum())


def join(start: Array, lanes: Array, space: FreeSpace, coarse: int = 0) -> Route:
    """Return the route from `start` along each of `lanes` (n, 2, 2), in their order and direction.

    Shortest paths within `space` link them. The first `coarse` lanes are the coarse sweep.
    """
    ends = np.vstack([space.room.nearest(start), lanes.reshape(-1, 2)])
    is_clear = space.router.is_clear(ends[:-1:2], ends[1::2])
    corners, at = [start, ends[0]], []
    for lane, is_direct in zip(lanes, is_clear, strict=True):
        corners += [lane[0]] if is_direct else list(space.way(corners[-1], lane[0])[1:])
        corners.append(lane[1])
        at.append((len(corners) - 2, len(corners) - 1))
    line = Line(np.array(corners))
    return Route(line, line.marks[np.array(at, dtype=int).reshape(-1, 2)], coarse)


def cut_to_allowance(
    route: Route, allowance: Allowance, home: Array | None, space: FreeSpace, spare: float
) -> tuple[Route, float]:
    """Return as much of `route` as `allowance` pays for, with the way `home` if there is one.

    Also return the share of the allowance that the whole route would take, which is above 1 if it
    was cut. With a home, `spare` metres are kept for turning towards it.
    """
    line, shares = route.line, allowance.shares(route.line)

    def back(place: float) -> Array:
        here = line.at(place)
        return here[None] if home is None else space.way(space.room.nearest(here), home)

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
