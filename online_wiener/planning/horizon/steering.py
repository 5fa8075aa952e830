"""Wished-for inputs turned into ones that keep every limit."""

import math

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.limits import Limits, as_box
from online_wiener.planning.horizon.course import Course
from online_wiener.planning.horizon.room import Room

SLACK = 1.0 - 1e-9
"""Keeps a limit in spite of rounding."""
DIRECTIONS = 24
PACES = (1.0, 0.6, 0.3, 0.1)
MOST_BRAKING_MOVES = 1000


class Steering:
    """The limits for moves of `move_time`, after the input `last`."""

    def __init__(self, limits: Limits, size: int, move_time: float, last: Array | None) -> None:
        low, high = as_box(limits.bounds, "bounds", size)
        self.speed = limits.speed or math.inf
        self.slowest: Array = np.clip(0.0, low, high)
        if np.linalg.norm(self.slowest) > self.speed:
            raise InputError(f"bounds allow no input as slow as the speed limit, {self.speed:g}.")
        self.low, self.high = np.maximum(low, -self.speed), np.minimum(high, self.speed)
        if not np.isfinite(self.high - self.low).all():
            raise InputError("Limits needs a speed, or finite bounds on every input.")
        self.change = (limits.acceleration or math.inf) * move_time * SLACK
        # From beyond the limits, the nearest input within them is all that a plan can ask for.
        self.last = self.slowest.copy()
        if last is not None:
            self.last = _shrink(np.clip(last, low, high), self.slowest, 0 * last, self.speed)[0]

    def __call__(self, wishes: Array, last: Array | None = None) -> tuple[Array, Array]:
        """Return inputs within speed and acceleration, and the Jacobians for `pull_back`."""
        before = self.last if last is None else last
        return _steer(wishes, self.slowest, before, self.speed * SLACK, self.change)

    @staticmethod
    def pull_back(slope: Array, jacobians: Array) -> Array:
        """Turn a derivative by the inputs, which is overwritten, into that by the wishes."""
        return _pull_back(slope, jacobians)

    def contain(self, inputs: Array, room: Room, course: Course) -> Array:
        """Return inputs near these that keep the room's margins, and leave room to stop.

        To stop is to hold a place against the current. From too far out, they lead back in.
        """
        kept, last, here = np.empty_like(inputs), self.last, course.start.mean[:2]
        for k, (wish, margin) in enumerate(zip(inputs, room.move_margins, strict=True)):
            push, offset = course.pushes[k, :2], course.offsets[k, :2]
            rest, options = self._rest(push, offset), self(wish[None], last)[0]
            paths = self._stopping_paths(options, here, push, offset, rest)
            if not room.is_far_inside(paths[0]) and _violations(paths, room.area, margin)[0] > 0.0:
                wishes = np.clip(self._fan(wish, last, push, rest), self.low, self.high)
                options = np.vstack([self(each[None], last)[0] for each in wishes])
                paths = self._stopping_paths(options, here, push, offset, rest)
                violations = _violations(paths, room.area, margin)
                options = options[np.lexsort((np.square(options - wish).sum(axis=1), violations))]
            kept[k] = last = options[0]
            here = here + push @ last + offset
        return kept

    def _rest(self, push: Array, offset: Array) -> Array:
        """Return the input within the limits that best cancels a move's `offset`."""
        if not offset.any():
            return self.slowest
        against = np.clip(-np.linalg.pinv(push) @ offset, self.low, self.high)
        return _shrink(against, self.slowest, 0.0 * against, self.speed * SLACK)[0]

    def _fan(self, wish: Array, last: Array, push: Array, rest: Array) -> Array:
        angles = 2 * np.pi * np.arange(DIRECTIONS) / DIRECTIONS
        ways = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.pinv(push).T
        ways /= np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-300)
        top = min(self.speed, float(np.linalg.norm(np.maximum(-self.low, self.high))))
        slower = rest + np.linspace(0.0, 0.95, 8)[:, None] * (wish - rest)
        return np.vstack([slower, last, *(pace * top * ways for pace in PACES)])

    def _stopping_paths(
        self, options: Array, here: Array, push: Array, offset: Array, rest: Array
    ) -> Array:
        """Return (options, 3, 2): `here`, where each input ends, and where braking then stops."""
        ends, excess = here + options @ push.T + offset, options - rest
        size = np.maximum(np.linalg.norm(excess, axis=1), 1e-300)
        moves = np.minimum(size // self.change, MOST_BRAKING_MOVES)
        coasting = moves - min(self.change, size.max()) / size * moves * (moves + 1) / 2
        braking = (coasting[:, None] * excess + moves[:, None] * rest) @ push.T
        stops = ends + braking + moves[:, None] * offset
        return np.stack(np.broadcast_arrays(here, ends, stops), axis=1)


def _violations(paths: Array, area: Area, margin: float) -> Array:
    """Return how far each path ends too close, plus far more if it loses depth on its way."""
    depths = area.depth(np.vstack([paths[0, 0], paths[:, 1], paths[:, 2]]))[0]
    short = margin - depths[1:].reshape(2, -1).min(axis=0)
    lost = min(margin, depths[0]) - area.least_depth(paths)
    return np.asarray(np.maximum(short, 0.0) + 1e3 * np.maximum(lost, 0.0))


@kernel
def _shrink(wish: Array, anchor: Array, centre: Array, radius: float) -> tuple[Array, Array]:
    """Go from `anchor` towards `wish` as far as a ball allows. Return that, and its Jacobian."""
    way, offset, identity = wish - anchor, anchor - centre, np.eye(len(wish))
    a, b, c = (way * way).sum(), (way * offset).sum(), (offset * offset).sum() - radius**2
    if a + 2.0 * b + c <= 0.0 or a == 0.0:
        return wish.copy(), identity
    share = max((math.sqrt(max(b * b - a * c, 0.0)) - b) / a, 0.0)
    normal = offset + share * way
    along = max((normal * way).sum(), 1e-300)
    return anchor + share * way, share * (identity - np.outer(way, normal) / along)


@kernel
def _steer(
    wishes: Array, slowest: Array, last: Array, speed: float, change: float
) -> tuple[Array, Array]:
    """Each step stays between points that keep the box and the speed, so it keeps them too."""
    count, size = wishes.shape
    inputs, jacobians = np.empty((count, size)), np.empty((count, 2, size, size))
    for k in range(count):
        slow, jacobians[k, 0] = _shrink(wishes[k].copy(), slowest, np.zeros(size), speed)
        last, jacobians[k, 1] = _shrink(slow, last, last, change)
        inputs[k] = last
    return inputs, jacobians


@kernel
def _pull_back(slope: Array, jacobians: Array) -> Array:
    count, size = slope.shape
    out = np.zeros((count, size))
    for k in range(count - 1, -1, -1):
        for j in range(size):
            through = (slope[k] * jacobians[k, 1, :, j]).sum()
            if k:
                slope[k - 1, j] += slope[k, j] - through
            for i in range(size):
                out[k, i] += through * jacobians[k, 0, j, i]
    return out
