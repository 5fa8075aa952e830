"""The function that the horizon planner minimises.

It is a penalty for nearing the boundary, plus the pull of a distant goal, less the forecast gain of
the samples.
"""

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.planning.horizon.course import Course
from online_wiener.planning.horizon.forecast import Forecast
from online_wiener.planning.horizon.goal import Goal
from online_wiener.planning.horizon.room import Room
from online_wiener.planning.horizon.steering import Steering

URGENCY = 0.8
"""With a region, the share by which the last sample's gain counts less than the first's. With none,
a receding horizon puts its best samples off for ever. A larger value makes plans greedier."""
WALL_PENALTY = 0.05
"""The penalty, as a share of the present cost, of a path that lies a whole move beyond its margin.
A larger value keeps the search nearer to feasible paths, and makes it converge more slowly."""
GOAL_STRIDE = 7
"""One in this many points of the region is tried as a goal. A smaller value places the goal more
finely, and takes longer."""


class Objective:
    """A function of the requested inputs (moves, n_u), in shares of the present cost.

    The requests need only lie in `box`, since `steering` brings them within the other limits. A
    goal is sought among `points` (n, 2), and there is none without them.
    """

    def __init__(
        self,
        course: Course,
        forecast: Forecast,
        steering: Steering,
        room: Room | None,
        points: Array | None,
    ) -> None:
        self.course, self.forecast, self.steering, self._room = course, forecast, steering, room
        self.box = (steering.low, steering.high)
        top = min(steering.speed, float(np.maximum(-steering.low, steering.high).max()))
        self._stride = top * float(np.linalg.norm(course.pushes[0], 2)) or 1.0
        urgency = 0.0 if points is None else URGENCY * np.arange(course.samples) / course.samples
        self._weights = (np.ones(course.samples) - urgency) / (forecast.cost or 1.0)
        self.goal = None
        if points is not None:
            points = points[::GOAL_STRIDE]
            gains = forecast.single_gains(points) * self._weights[0]
            self.goal = Goal(points, gains, course, self._stride, room)

    def __call__(self, requests: Array) -> tuple[float, Array]:
        """Return the value, and its derivative (moves, n_u) by `requests`."""
        inputs, jacobians = self.steering(requests)
        means = self.course.means(inputs)
        gain, by_means = self.forecast(means, self._weights)
        value, slope = self._penalty(means)
        by_inputs = self.course.pull_back(slope - by_means)
        return value - gain, self.steering.pull_back(by_inputs, jacobians)

    def value(self, requests: Array) -> float:
        """Return the value alone, which is cheaper."""
        means = self.course.means(self.steering(requests)[0])
        return self._penalty(means)[0] - float(self._weights @ self.forecast.gains(means))

    def feasible(self, requests: Array) -> tuple[float, Array]:
        """Return (value, inputs) for inputs near `requests` that keep all the limits."""
        inputs = self.steering(requests)[0]
        if self._room:
            inputs = self.steering.contain(inputs, self._room, self.course)
        return self.value(inputs), inputs

    def _penalty(self, means: Array) -> tuple[float, Array]:
        """Return the penalties of the boundary and the goal, and their derivative by `means`."""
        value, slope = 0.0, np.zeros_like(means)
        if self._room:
            short, inward = self._room.shortfalls(means[:, :2])
            short /= self._stride
            value += WALL_PENALTY * float(short @ short) / len(short)
            stiffness = 2.0 * WALL_PENALTY / len(short) / self._stride
            slope[:, :2] -= stiffness * short[:, None] * inward
        if self.goal:
            pull, by_end = self.goal.penalty(means[-1])
            value += pull
            slope[-1] += by_end
        return value, slope
