"""A receding-horizon planner: a few moves ahead, from an estimator's present state."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, minimize

from online_wiener.core.errors import InputError
from online_wiener.core.threads import one_thread
from online_wiener.core.validation import Array, as_array, as_count, as_number
from online_wiener.estimators.base import Estimator
from online_wiener.model.basis import FourierBasis
from online_wiener.planning.geometry.area import rectangle
from online_wiener.planning.geometry.limits import Limits
from online_wiener.planning.horizon.course import Course
from online_wiener.planning.horizon.forecast import Forecast
from online_wiener.planning.horizon.objective import Objective
from online_wiener.planning.horizon.room import Room
from online_wiener.planning.horizon.steering import Steering

ITERATIONS = 20
DRAWS_PER_START = 4
"""So many random paths are scored for each that is improved."""
GRID = 48
"""Points along each side of the region, over which the variance is averaged."""
RESERVE = 0.15
"""The share of a time budget that is kept for making the last path feasible."""


@dataclass(frozen=True, eq=False)
class Plan:
    """An input for each move, the state's mean now and after each, and the cost at the end."""

    inputs: Array
    waypoints: Array
    cost: float


class HorizonPlanner:
    """Plans `horizon` moves within `limits`. Apply the first input, and plan again.

    A move holds its input for `samples_per_move` steps of `duration`, each ending in a sample. The
    cost is J or, with a `region` (x_min, x_max, y_min, y_max), the map's mean variance over the
    part of it inside the boundary and outside its holes. Each plan improves `starts` paths, the
    last plan among them. Waypoints allow for the current and the errors of scale and heading that
    the estimator has learned.
    """

    def __init__(
        self,
        limits: Limits,
        *,
        horizon: int = 15,
        region: ArrayLike | None = None,
        duration: float = 1.0,
        samples_per_move: int = 1,
        starts: int = 4,
        seed: int = 0,
    ) -> None:
        if not isinstance(limits, Limits):
            raise InputError(f"limits must be Limits, not {type(limits).__name__}.")
        self.limits, self.horizon = limits, as_count(horizon, "horizon", 1)
        self.duration = as_number(duration, "duration", least=0.0, strict=True)
        self.samples_per_move = as_count(samples_per_move, "samples_per_move", 1)
        self._starts = as_count(starts, "starts", 1)
        self._rng = np.random.default_rng(as_count(seed, "seed", 0))
        self._area = limits.area
        self._points = None if region is None else cell_centres(rectangle(region), GRID)
        if self._area and self._points is not None:
            self._points = self._points[self._area.depth(self._points)[0] > 0.0]
            if len(self._points) == 0:
                raise InputError("boundary holds no part of region.")
        self._weights: tuple[bytes, Array] | None = None
        self._last: Array | None = None

    def plan(
        self,
        estimator: Estimator,
        *,
        last_input: ArrayLike | None = None,
        moves_left: int | None = None,
        iterations: int = ITERATIONS,
        time_budget: float | None = None,
    ) -> Plan:
        """Return a plan that keeps the limits, and leave `estimator` as it is.

        `last_input` is what the vehicle does now: by default the last plan's first input, or rest.
        `moves_left` shortens the horizon at the end of a mission. Each start gets `iterations`.
        A `time_budget` in seconds cuts that short, at the price of repeatability.
        """
        deadline = math.inf
        if time_budget is not None:
            budget = as_number(time_budget, "time_budget", least=0.0)
            deadline = time.perf_counter() + (1.0 - RESERVE) * budget
        iterations = as_count(iterations, "iterations", 0)
        moves = self.horizon if moves_left is None else as_count(moves_left, "moves_left", 1)
        with one_thread():
            objective = self._objective(estimator, min(moves, self.horizon), last_input)
            relief = 0.0 if self._points is None else estimator.model.relief.std**2
            return self._search(objective, iterations, deadline, relief)

    def _search(
        self, objective: Objective, iterations: int, deadline: float, relief: float
    ) -> Plan:
        paths = self._first_paths(objective, deadline)
        best = objective.feasible(paths[0])
        if objective.goal and objective.goal.is_hidden:
            # The search may cut through a thin wall, and so spoil the one path that goes around.
            around = objective.feasible(np.clip(objective.goal.wishes, *objective.box))
            best = min(best, around, key=lambda scored: scored[0])
        for wishes in paths:
            if time.perf_counter() >= deadline or not iterations:
                break
            improved = objective.feasible(_improve(objective, wishes, iterations, deadline))
            best = min(best, improved, key=lambda scored: scored[0])
        self._last = inputs = best[1]
        course, means = objective.course, objective.course.means(inputs)
        waypoints = np.vstack([course.start.mean, means[course.repeats - 1 :: course.repeats]])
        cost = objective.forecast.cost - float(objective.forecast.gains(means).sum())
        return Plan(inputs.copy(), waypoints, cost + relief)

    def _objective(self, estimator: Estimator, moves: int, last: ArrayLike | None) -> Objective:
        if not isinstance(estimator, Estimator):
            raise InputError(f"estimator must be an estimator, not {type(estimator).__name__}.")
        dynamics = estimator.model.dynamics
        if self._points is not None and dynamics.state_size != 2:
            raise InputError("region needs a state that is a position in the plane.")
        if self._area and not (dynamics.is_integrator and dynamics.state_size >= 2):
            raise InputError("boundary needs A = I, so that the vehicle can stop inside it.")
        if self._last is not None and self._last.shape[1] != dynamics.input_size:
            self._last = None
        if last is None and self._last is not None:
            last = self._last[0]
        now = None if last is None else as_array(last, "last_input", (dynamics.input_size,))
        move_time = self.duration * self.samples_per_move
        steering = Steering(self.limits, dynamics.input_size, move_time, now)
        basis = estimator.model.fourier_basis("HorizonPlanner")
        course = Course(estimator, moves, self.samples_per_move, self.duration)
        forecast = Forecast(estimator.model, course, self._weight(basis))
        goals = self._points if dynamics.is_integrator else None
        room = Room(self._area, course, self.limits.margin) if self._area else None
        return Objective(course, forecast, steering, room, goals)

    def _weight(self, basis: FourierBasis) -> Array | None:
        """Return the mean of φφᵀ over the region."""
        if self._points is None:
            return None
        key = basis.frequencies.tobytes() + bytes([basis.sines])
        if self._weights is None or self._weights[0] != key:
            phi = basis(self._points)
            self._weights = (key, phi.T @ phi / len(phi))
        return self._weights[1]

    def _first_paths(self, objective: Objective, deadline: float) -> list[Array]:
        """Return the last plan, and then the best of a way to the goal and some random paths."""
        steering, moves, paths = objective.steering, objective.course.moves, []
        if (last := self._last) is not None:
            shifted = (last[np.minimum(np.arange(moves) + k, len(last) - 1)] for k in (1, 0))
            paths = [min(shifted, key=objective.value)]
        scored: list[tuple[float, Array]] = []
        for wishes in self._draw(objective):
            if scored and time.perf_counter() >= deadline:
                break
            wishes = np.clip(wishes, steering.low, steering.high)
            scored.append((objective.value(wishes), wishes))
        paths += [wishes for _, wishes in sorted(scored, key=lambda pair: pair[0])]
        return [np.clip(each, steering.low, steering.high) for each in paths[: self._starts]]

    def _draw(self, objective: Objective) -> Iterator[Array]:
        low, high, moves = objective.steering.low, objective.steering.high, objective.course.moves
        if objective.goal:
            yield objective.goal.wishes
        for draw in range(DRAWS_PER_START * self._starts):
            # From straight runs to a fresh input at every move.
            knots = max(round(moves ** (draw % DRAWS_PER_START / (DRAWS_PER_START - 1))), 1)
            shares = self._rng.uniform(-1.0, 1.0, (knots, len(low)))
            if knots < moves:
                shares /= np.abs(shares).max(axis=1, keepdims=True)
            yield (low + high) / 2 + (high - low) / 2 * shares[np.arange(moves) * knots // moves]


def cell_centres(corners: Array, count: int) -> Array:
    """Return `count` × `count` points that fill the box around `corners`."""
    shares = (np.arange(count) + 0.5) / count
    axes = (
        low + shares * (high - low)
        for low, high in zip(corners.min(0), corners.max(0), strict=True)
    )
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def _improve(objective: Objective, wishes: Array, iterations: int, deadline: float) -> Array:
    """Run L-BFGS-B on wishes scaled to their box, until the iterations or the time run out."""
    low, high = (np.broadcast_to(side, wishes.shape) for side in objective.box)
    scale, best = np.where(high > low, (high - low) / 2, 1.0), (math.inf, wishes)

    def evaluate(scaled: Array) -> tuple[float, Array]:
        nonlocal best
        if time.perf_counter() >= deadline:
            raise TimeoutError
        point = np.clip(scaled.reshape(scale.shape) * scale, low, high)
        value, slope = objective(point)
        best = min(best, (value, point), key=lambda scored: scored[0])
        return value, (slope * scale).ravel()

    with suppress(TimeoutError):
        minimize(
            evaluate, (wishes / scale).ravel(), jac=True, method="L-BFGS-B",
            bounds=Bounds((low / scale).ravel(), (high / scale).ravel()),
            options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-7, "gtol": 1e-9},
        )  # fmt: skip
    return best[1]
