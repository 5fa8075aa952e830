"""A receding-horizon planner: a few moves ahead, from an estimator's present state."""

import copy
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, minimize

from online_wiener.core.errors import InputError
from online_wiener.core.threads import one_thread
from online_wiener.core.validation import Array, as_array, as_count, as_number
from online_wiener.filters.base import Estimator
from online_wiener.model.basis import FourierBasis
from online_wiener.planning.geometry.area import rectangle
from online_wiener.planning.geometry.limits import Limits
from online_wiener.planning.horizon.course import Course
from online_wiener.planning.horizon.forecast import Forecast
from online_wiener.planning.horizon.objective import Objective
from online_wiener.planning.horizon.room import Room
from online_wiener.planning.horizon.steering import Steering

HORIZON_ITERATIONS = 20
"""The default iterations of L-BFGS-B for each start. More polish a plan, and take longer."""
DRAWS_PER_START = 4
"""How many random paths are scored for each that is improved. More give better starts, at the cost
of one forecast each."""
GRID = 48
"""The points along each side of the region, over which the variance is averaged. More follow a fine
basis and a ragged boundary better, and slow the choice of a goal."""
TIME_RESERVE = 0.15
"""The share of a time budget that is kept for making the last path feasible. A larger value
overruns the budget less often, and leaves less of it to the search."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The next moves, as `HorizonPlanner.plan` returns them.

    Attributes:
        inputs: The input to hold during each move, (moves, n_u). Apply the first, and plan again.
        waypoints: The mean of the state at present and after each move, (moves + 1, n_x).
        cost: The forecast cost after the last move, in the field's unit squared. It is the expected
            error J or, with a region, the map's mean variance over that.

    Example:
        >>> import numpy as np
        >>> import online_wiener as ow
        >>> model = ow.survey_model(ow.Settings(region=(0, 50, 0, 50), size=9, drift=0.05))
        >>> estimator = ow.StreamingEstimator(model, ow.Moments([5.0, 5.0], 0.01 * np.eye(2)))
        >>> plan = ow.HorizonPlanner(ow.Limits(speed=2.0), horizon=3).plan(estimator)
        >>> plan.inputs.shape, plan.waypoints[0].tolist()
        ((3, 2), [5.0, 5.0])
        >>> np.allclose(np.diff(plan.waypoints, axis=0), plan.inputs)
        True
    """

    inputs: Array
    waypoints: Array
    cost: float


class HorizonPlanner:
    """Plans a few moves ahead from an estimator's present state, within hard limits.

    Call `plan`, apply its first input, and call it again. A plan seeks the inputs whose samples
    lower the cost tr(WΣ) most, where Σ is the error covariance of the coefficients θ. Without a
    `region`, W = I and the cost is the expected error J. With one, the cost is the map's mean
    variance over the region; early gains then count for more than late ones, and unmapped ground
    beyond the horizon pulls the vehicle towards it.

    The cost is forecast from the estimator's whole state. The forecast is exact for
    `SchurEstimator` and `StreamingEstimator`. For `TrackingEstimator` it is the affine update from
    the present moments, which mostly errs high, and the waypoints allow for the current and the
    errors of scale and heading that it has learned.

    The planner remembers its last plan and the state of its random numbers. A copy or a pickle of
    it is independent, and goes on with the same plans as the original.

    Args:
        limits: What the vehicle can do, and where it may go.
        horizon: How many moves a plan has.
        region: The (x_min, x_max, y_min, y_max) to map, in metres. Only the part inside the
            boundary and outside its holes counts. It needs a state that is a position in the plane.
        duration: The length of one step, as in the estimator's `predict`: seconds, for a survey.
        samples_per_move: For how many steps a move holds its input. Each step ends in a sample.
        starts: How many paths a plan improves with L-BFGS-B, the last plan among them. More find
            better plans, and take longer in proportion.
        seed: The seed of the random paths.

    Raises:
        InputError: If an argument has the wrong type or is out of range, or if the boundary holds
            no part of `region`.

    Example:
        For an affine estimator, the planned cost is exactly the error that it then reaches.

        >>> import numpy as np
        >>> import online_wiener as ow
        >>> model = ow.survey_model(ow.Settings(region=(0, 50, 0, 50), size=9, drift=0.05))
        >>> estimator = ow.StreamingEstimator(model, ow.Moments([5.0, 5.0], 0.01 * np.eye(2)))
        >>> limits = ow.Limits(speed=3.0, boundary=[(0, 0), (50, 0), (50, 50), (0, 50)])
        >>> plan = ow.HorizonPlanner(limits, horizon=5).plan(estimator)
        >>> for velocity in plan.inputs:
        ...     estimator.predict(velocity)
        ...     _ = estimator.update(0.0)
        >>> round(plan.cost / estimator.expected_error, 4)
        1.0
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
            self._points = self._points[self._area.signed_distances(self._points)[0] > 0.0]
            if len(self._points) == 0:
                raise InputError("boundary holds no part of region.")
        self._weights: tuple[bytes, Array] | None = None
        self._last: Array | None = None

    def __copy__(self) -> Self:
        """Return a deep copy, since planners that shared a random generator would not repeat."""
        return copy.deepcopy(self)

    def plan(
        self,
        estimator: Estimator,
        *,
        last_input: ArrayLike | None = None,
        guess: ArrayLike | None = None,
        moves_left: int | None = None,
        iterations: int = HORIZON_ITERATIONS,
        time_budget: float | None = None,
    ) -> Plan:
        """Return the best plan that the search finds, and leave `estimator` as it is.

        Every plan keeps the limits, and each of its moves leaves room to stop. A vehicle that is
        outside the boundary or within its margin is led back as quickly as the other limits allow.

        Args:
            estimator: A `SchurEstimator`, `StreamingEstimator` or `TrackingEstimator` whose basis
                is a `FourierBasis`.
            last_input: The input (n_u,) that the vehicle holds at present, from which the limit on
                acceleration counts. The default is the first input of the last plan, or rest.
            guess: Inputs (n, n_u) to improve in place of the last plan. The last is repeated to
                fill the horizon.
            moves_left: How many moves remain. It shortens the horizon near the end of a mission.
            iterations: The iterations of L-BFGS-B for each start. With 0, the first start is only
                made feasible.
            time_budget: The seconds after which to return the best plan so far. Reading the
                estimator and scoring one path always happen. With it, plans depend on the machine's
                speed; without it, the same calls give the same plans.

        Returns:
            A `Plan` of `horizon` moves, or of fewer if `moves_left` or the model's time-varying
            matrices end sooner.

        Raises:
            InputError: If the estimator cannot be planned for, the limits allow no input or leave
                one unbounded, a boundary is given for dynamics with A ≠ I, or the position is so
                uncertain that no point keeps the margin.
        """
        deadline = math.inf
        if time_budget is not None:
            budget = as_number(time_budget, "time_budget", least=0.0)
            deadline = time.perf_counter() + (1.0 - TIME_RESERVE) * budget
        iterations = as_count(iterations, "iterations", 0)
        moves = self.horizon if moves_left is None else as_count(moves_left, "moves_left", 1)
        with one_thread():
            objective = self._objective(estimator, min(moves, self.horizon), last_input)
            if guess is not None:
                guess = as_array(guess, "guess", (None, estimator.model.dynamics.input_size))
                self._last = guess if len(guess) else None
            relief = 0.0 if self._points is None else estimator.model.relief.std**2
            return self._search(objective, iterations, deadline, relief)

    def _search(
        self, objective: Objective, iterations: int, deadline: float, relief: float
    ) -> Plan:
        """Improve each starting path in turn, and return the best one that keeps the limits.

        `relief` is the variance of the detail that the basis cannot hold, which no plan lowers.
        """
        paths = self._first_paths(objective, deadline)
        best = objective.feasible(paths[0])
        if objective.goal and objective.goal.is_hidden:
            # The search may cut through a thin wall, and so spoil the one path that goes around.
            around = objective.feasible(np.clip(objective.goal.requests, *objective.box))
            best = min(best, around, key=lambda scored: scored[0])
        for requests in paths:
            if time.perf_counter() >= deadline or not iterations:
                break
            improved = objective.feasible(_improve(objective, requests, iterations, deadline))
            best = min(best, improved, key=lambda scored: scored[0])
        self._last = inputs = best[1]
        course, means = objective.course, objective.course.means(inputs)
        waypoints = np.vstack([course.start.mean, means[course.repeats - 1 :: course.repeats]])
        cost = objective.forecast.cost - float(objective.forecast.gains(means).sum())
        return Plan(inputs.copy(), waypoints, cost + relief)

    def _objective(self, estimator: Estimator, moves: int, last: ArrayLike | None) -> Objective:
        """Check `estimator` against the limits, and build the function of `moves` inputs."""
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
        """Return W, the mean of φφᵀ over the region, which makes tr(WΣ) the mean variance."""
        if self._points is None:
            return None
        key = basis.frequencies.tobytes() + bytes([basis.sines])
        if self._weights is None or self._weights[0] != key:
            phi = basis(self._points)
            self._weights = (key, phi.T @ phi / len(phi))
        return self._weights[1]

    def _first_paths(self, objective: Objective, deadline: float) -> list[Array]:
        """Return the starts: the last plan, and then the best of the paths that `_draw` yields."""
        steering, moves, paths = objective.steering, objective.course.moves, []
        if (last := self._last) is not None:
            shifted = (last[np.minimum(np.arange(moves) + k, len(last) - 1)] for k in (1, 0))
            paths = [min(shifted, key=objective.value)]
        scored: list[tuple[float, Array]] = []
        for requests in self._draw(objective):
            if scored and time.perf_counter() >= deadline:
                break
            requests = np.clip(requests, steering.low, steering.high)
            scored.append((objective.value(requests), requests))
        paths += [requests for _, requests in sorted(scored, key=lambda pair: pair[0])]
        return [np.clip(each, steering.low, steering.high) for each in paths[: self._starts]]

    def _draw(self, objective: Objective) -> Iterator[Array]:
        """Yield requests (moves, n_u): those that lead to the goal, and then random ones."""
        low, high, moves = objective.steering.low, objective.steering.high, objective.course.moves
        if objective.goal:
            yield objective.goal.requests
        for draw in range(DRAWS_PER_START * self._starts):
            # From straight runs to a fresh input at every move.
            knots = max(round(moves ** (draw % DRAWS_PER_START / (DRAWS_PER_START - 1))), 1)
            shares = self._rng.uniform(-1.0, 1.0, (knots, len(low)))
            if knots < moves:
                shares /= np.abs(shares).max(axis=1, keepdims=True)
            yield (low + high) / 2 + (high - low) / 2 * shares[np.arange(moves) * knots // moves]


def cell_centres(corners: Array, count: int) -> Array:
    """Return the centres (count², 2) of a square grid of cells over the box around `corners`."""
    shares = (np.arange(count) + 0.5) / count
    axes = (
        low + shares * (high - low)
        for low, high in zip(corners.min(0), corners.max(0), strict=True)
    )
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def _improve(objective: Objective, requests: Array, iterations: int, deadline: float) -> Array:
    """Run L-BFGS-B on requests scaled to their box, until the iterations or the time run out."""
    low, high = (np.broadcast_to(side, requests.shape) for side in objective.box)
    scale, best = np.where(high > low, (high - low) / 2, 1.0), (math.inf, requests)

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
            evaluate, (requests / scale).ravel(), jac=True, method="L-BFGS-B",
            bounds=Bounds((low / scale).ravel(), (high / scale).ravel()),
            options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-7, "gtol": 1e-9},
        )  # fmt: skip
    return best[1]
