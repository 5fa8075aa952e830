"""What the planner minimises: the forecast cost, a pull to distant ground, and the boundary."""

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.planning.horizon.course import Course
from online_wiener.planning.horizon.forecast import Forecast
from online_wiener.planning.horizon.steering import Steering
from online_wiener.planning.polygon import Polygon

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
        polygon: Polygon | None,
        margin: float,
        points: Array | None,
    ) -> None:
        self.course, self.forecast, self.steering, self._polygon = (
            course,
            forecast,
            steering,
            polygon,
        )
        self.box = (steering.low, steering.high)
        top = min(steering.speed, float(np.maximum(-steering.low, steering.high).max()))
        self._stride = top * float(np.linalg.norm(course.pushes[0], 2)) or 1.0
        urgency = 0.0 if points is None else URGENCY * np.arange(course.samples) / course.samples
        self._weights = (np.ones(course.samples) - urgency) / (forecast.cost or 1.0)
        if polygon:
            cov = (course.start.cov + np.cumsum(course.Q, axis=0))[:, :2, :2]
            self._margins = margin * np.sqrt(np.abs(np.linalg.eigvalsh(cov)[:, -1]))
            if self._margins[0] > polygon.deepest:
                raise InputError(
                    f"The position is too uncertain for the boundary: its margin is "
                    f"{self._margins[0]:.3g}, and no point is more than {polygon.deepest:.3g} "
                    "inside. Give a position fix, lower margin, or widen the boundary."
                )
        self._goal, self._pull = None, 0.0
        if points is not None:
            self._choose_goal(points[::GOAL_STRIDE])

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
        course, inputs = self.course, self.steering(wishes)[0]
        if self._polygon:
            margins = self._margins[course.repeats - 1 :: course.repeats]
            start, pushes = course.start.mean[:2], course.pushes[:, :2]
            inputs = self.steering.contain(inputs, self._polygon, start, pushes, margins)
        return self.value(inputs), inputs

    def towards_goal(self) -> Array | None:
        """Return wishes that lead straight to the most rewarding ground."""
        if self._goal is None:
            return None
        way = self._goal - self.course.start.mean
        moves = max(float(np.linalg.norm(way)) / self._stride, 1.0)
        return np.tile(np.linalg.pinv(self.course.pushes[0]) @ way / moves, (self.course.moves, 1))

    def _choose_goal(self, points: Array) -> None:
        """Weigh each point's gain by the horizons that it takes to get there."""
        reach = self._stride * self.course.moves
        distances = np.linalg.norm(points - self.course.start.mean, axis=1)
        gains = self.forecast.single_gains(points) * self._weights[0]
        best = int(np.argmax(gains / (reach + distances)))
        self._goal = points[best]
        if distances[best] > reach / 2:
            self._pull = float(gains[best] / (reach + distances[best]))

    def _penalty(self, means: Array) -> tuple[float, Array]:
        value, slope = 0.0, np.zeros_like(means)
        if self._polygon:
            depths, inward = self._polygon.depth(means[:, :2])
            short = np.maximum(self._margins - depths, 0.0) / self._stride
            value += WALL * float(short @ short) / len(short)
            slope[:, :2] -= (2.0 * WALL / len(short) / self._stride) * short[:, None] * inward
        if self._pull and self._goal is not None:
            distance = float(np.hypot(np.linalg.norm(means[-1] - self._goal), self._stride))
            value += self._pull * distance
            slope[-1] += self._pull * (means[-1] - self._goal) / distance
        return value, slope
