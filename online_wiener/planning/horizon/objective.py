"""What the planner minimises: the forecast cost, a pull to distant ground, and the boundary."""

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.planning.horizon.course import Course
from online_wiener.planning.horizon.forecast import Forecast
from online_wiener.planning.horizon.goal import Goal
from online_wiener.planning.horizon.room import Room
from online_wiener.planning.horizon.steering import Steering

URGENCY = 0.8
"""On a survey, how much less the last sample's gain counts than the first's. With none, a receding
horizon puts its best samples off for ever."""
WALL = 0.05
"""The penalty, in shares of the present cost, of a path that is a whole move too far out."""
GOAL_STRIDE = 7


class Objective:
    """A function of the wishes for each move, in shares of the present cost.

    `points` are those of the region, among which a goal beyond the horizon is sought.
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

    def __call__(self, wishes: Array) -> tuple[float, Array]:
        """Return the value and its derivative."""
        inputs, jacobians = self.steering(wishes)
        means = self.course.means(inputs)
        gain, by_means = self.forecast(means, self._weights)
        value, slope = self._penalty(means)
        return value - gain, self.steering.pull_back(
            self.course.pull_back(slope - by_means), jacobians
        )

    def value(self, wishes: Array) -> float:
        """Return the value alone."""
        means = self.course.means(self.steering(wishes)[0])
        return self._penalty(means)[0] - float(self._weights @ self.forecast.gains(means))

    def feasible(self, wishes: Array) -> tuple[float, Array]:
        """Return the nearest inputs that keep every limit, after their value."""
        inputs = self.steering(wishes)[0]
        if self._room:
            inputs = self.steering.contain(inputs, self._room, self.course)
        return self.value(inputs), inputs

    def _penalty(self, means: Array) -> tuple[float, Array]:
        value, slope = 0.0, np.zeros_like(means)
        if self._room:
            short, inward = self._room.shortfalls(means[:, :2])
            short /= self._stride
            value += WALL * float(short @ short) / len(short)
            slope[:, :2] -= (2.0 * WALL / len(short) / self._stride) * short[:, None] * inward
        if self.goal:
            pull, by_end = self.goal.penalty(means[-1])
            value += pull
            slope[-1] += by_end
        return value, slope
