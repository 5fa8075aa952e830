"""Turns requested inputs into inputs that keep every limit."""

import math

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.limits import JUST_WITHIN, Limits, as_box
from online_wiener.planning.horizon.course import Course
from online_wiener.planning.horizon.room import Room

DIRECTIONS = 24
"""How many directions are tried in place of an input that would break the boundary's margin. More
find an input nearer to the request, and take longer."""
SPEED_SHARES = (1.0, 0.6, 0.3, 0.1)
"""The speeds that are tried in each of those directions, as shares of the top speed."""
MOST_BRAKING_MOVES = 1000
"""The most moves of braking that are counted. It keeps a tiny acceleration from overflowing."""


class Steering:
    """The `limits` on inputs of `size` entries, for moves that last `move_time`.

    `last` (size,) is the input before the first move, or None for a vehicle at rest. `low` and
    `high` are the box of the inputs, `slowest` is the allowed input nearest to zero, and `change`
    is the largest change from one move to the next. Raises InputError if the limits allow no input,
    or leave one unbounded.
    """

    def __init__(self, limits: Limits, size: int, move_time: float, last: Array | None) -> None:
        low, high = as_box(limits.bounds, "bounds", size)
        self.speed = limits.speed or math.inf
        self.slowest: Array = np.clip(0.0, low, high)
        if np.linalg.norm(self.slowest) > self.speed:
            raise InputError(f"bounds allow no input as slow as the speed limit, {self.speed:g}.")
        self.low, self.high = np.maximum(low, -self.speed), np.minimum(high, self.speed)
        if not np.isfinite(self.high - self.low).all():
            raise InputError("Limits needs a speed, or finite bounds on every input.")
        self.change = (limits.acceleration or math.inf) * move_time * JUST_WITHIN
        # From beyond the limits, the nearest input within them is all that a plan can ask for.
        self.last = self.slowest.copy()
        if last is not None:
            self.last = _shrink(np.clip(last, low, high), self.slowest, 0 * last, self.speed)[0]

    def __call__(self, requests: Array, last: Array | None = None) -> tuple[Array, Array]:
        """Return inputs within the speed and the acceleration, and the Jacobians for `pull_back`.

        `requests` (moves, size) must lie in the box. `last` replaces the input before them.
        """
        before = self.last if last is None else last
        return _steer(requests, self.slowest, before, self.speed * JUST_WITHIN, self.change)

    @staticmethod
    def pull_back(slope: Array, jacobians: Array) -> Array:
        """Turn a derivative by the inputs into that by the requests. `slope` is overwritten."""
        return _pull_back(slope, jacobians)

    def contain(self, inputs: Array, room: Room, course: Course) -> Array:
        """Return inputs near `inputs` (moves, size) that keep the room's margins.

        After each move there must also be room to stop, which means to hold a place against the
        current. A vehicle that is too far out for any input to do so is led back in.
        """
        kept, last, here = np.empty_like(inputs), self.last, course.start.mean[:2]
        for k, (request, margin) in enumerate(zip(inputs, room.move_margins, strict=True)):
            push, offset = course.pushes[k, :2], course.offsets[k, :2]
            rest, options = self._rest(push, offset), self(request[None], last)[0]
            paths = self._stopping_paths(options, here, push, offset, rest)
            if not room.is_far_inside(paths[0]) and _violations(paths, room.area, margin)[0] > 0.0:
                requests = np.clip(self._fan(request, last, push, rest), self.low, self.high)
                options = np.vstack([self(each[None], last)[0] for each in requests])
                paths = self._stopping_paths(options, here, push, offset, rest)
                violations = _violations(paths, room.area, margin)
                misses = np.square(options - request).sum(axis=1)
                options = options[np.lexsort((misses, violations))]
            kept[k] = last = options[0]
            here = here + push @ last + offset
        return kept

    def _rest(self, push: Array, offset: Array) -> Array:
        """Return the input within the limits that best cancels a move's `offset`."""
        if not offset.any():
            return self.slowest
        against = np.clip(-np.linalg.pinv(push) @ offset, self.low, self.high)
        return _shrink(against, self.slowest, 0.0 * against, self.speed * JUST_WITHIN)[0]

    def _fan(self, request: Array, last: Array, push: Array, rest: Array) -> Array:
        """Return inputs to try instead of `request`: slower ones, `last`, and every direction."""
        angles = 2 * np.pi * np.arange(DIRECTIONS) / DIRECTIONS
        ways = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.pinv(push).T
        ways /= np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-300)
        top = min(self.speed, float(np.linalg.norm(np.maximum(-self.low, self.high))))
        slower = rest + np.linspace(0.0, 0.95, 8)[:, None] * (request - rest)
        return np.vstack([slower, last, *(pace * top * ways for pace in SPEED_SHARES)])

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
    """Return how far into `margin` each path ends, plus a large penalty if it enters sooner."""
    distances = area.signed_distances(np.vstack([paths[0, 0], paths[:, 1], paths[:, 2]]))[0]
    short = margin - distances[1:].reshape(2, -1).min(axis=0)
    lost = min(margin, distances[0]) - area.least_signed_distance(paths)
    return np.asarray(np.maximum(short, 0.0) + 1e3 * np.maximum(lost, 0.0))


@kernel
def _shrink(request: Array, inner: Array, centre: Array, radius: float) -> tuple[Array, Array]:
    """Go from `inner` towards `request` as far as the ball of `radius` about `centre` allows.

    Return that point, and its Jacobian by `request`. `inner` must lie in the ball.
    """
    way, offset, identity = request - inner, inner - centre, np.eye(len(request))
    a, b, c = (way * way).sum(), (way * offset).sum(), (offset * offset).sum() - radius**2
    if a + 2.0 * b + c <= 0.0 or a == 0.0:
        return request.copy(), identity
    share = max((math.sqrt(max(b * b - a * c, 0.0)) - b) / a, 0.0)
    normal = offset + share * way
    along = max((normal * way).sum(), 1e-300)
    return inner + share * way, share * (identity - np.outer(way, normal) / along)


@kernel
def _steer(
    requests: Array, slowest: Array, last: Array, speed: float, change: float
) -> tuple[Array, Array]:
    """Limit the speed of each request, and then its change from the input before.

    Each result lies between two points that keep the box and the speed, so it keeps them too.
    """
    count, size = requests.shape
    inputs, jacobians = np.empty((count, size)), np.empty((count, 2, size, size))
    for k in range(count):
        slow, jacobians[k, 0] = _shrink(requests[k].copy(), slowest, np.zeros(size), speed)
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
