"""Inputs that minimise the expected error of the paper's estimator (Section 5)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, minimize

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments
from online_wiener.core.threads import one_thread
from online_wiener.core.validation import Array, as_count
from online_wiener.model.trajectories import as_trajectories
from online_wiener.model.wiener import WienerModel, as_model
from online_wiener.planning.design.gradient_cost import PathCost
from online_wiener.planning.design.gradient_path import MeanPath
from online_wiener.planning.geometry.limits import as_box

Method = Literal["lbfgs", "descent"]
Objective = Callable[[Array], tuple[float, Array]]

ITERATIONS = {"lbfgs": 1000, "descent": 10_000}
HEATS = ((0.06, 4), (0.25, 1))
"""L-BFGS-B races its starts: each heat's share of the iterations, and how many go on from it."""
LARGE = 2000
"""Unknowns from which more than one thread may help."""
FIRST_STEP = 1e-10
"""The paper's α_0."""


@dataclass(frozen=True, eq=False)
class Design:
    """The first three are as for one trajectory, or lists where `start` was one."""

    inputs: Any
    start: Any
    waypoints: Any
    """E x_t, as (T + 1, n_x)."""
    expected_error: float
    history: Array
    """The cost of the given inputs, and then of each iteration that led to these."""
    reason: str
    """Why it stopped, as the end of a sentence that begins "The search"."""


@dataclass
class _Run:
    point: Array
    cost: float
    history: list[float]
    reason: str = "had nothing to change"


def design_inputs(
    model: WienerModel,
    start: Moments | Sequence[Moments],
    inputs: Any,
    *,
    bounds: tuple[ArrayLike, ArrayLike] = (-math.inf, math.inf),
    free_starts: bool | Sequence[bool] = False,
    start_bounds: tuple[ArrayLike, ArrayLike] = (-math.inf, math.inf),
    weight: ArrayLike | None = None,
    method: Method = "lbfgs",
    iterations: int | None = None,
    restarts: int = 24,
    seed: int = 0,
    report: Callable[[float], None] = lambda done: None,
) -> Design:
    """Improve `inputs`, within `bounds` on each entry, for a sample at every time.

    `free_starts` lets the initial means move too, within `start_bounds`: all of them, or those
    marked in a list. The cost is J or, with a `weight` W, tr(WΣ). "lbfgs" races L-BFGS-B from
    `inputs` and from seeded `restarts`. "descent" is the paper's projected, adaptive descent.
    """
    trajectories = as_trajectories(as_model(model), start, inputs)
    if method not in get_args(Method):
        raise InputError(f"method must be one of {get_args(Method)}, not {method!r}.")
    budget = ITERATIONS[method] if iterations is None else as_count(iterations, "iterations", 1)
    rng = np.random.default_rng(as_count(seed, "seed", 0))
    count, dynamics = len(trajectories), model.dynamics
    if np.shape(free_starts) not in ((), (count,)):
        raise InputError(f"free_starts must be True, False or a list of {count} such.")
    cost, path = PathCost(model, trajectories, weight), MeanPath(dynamics, trajectories)
    means, free = [t.start.mean for t in trajectories], np.broadcast_to(free_starts, count)
    low, high = (
        path.join([x if f else mean for mean, f in zip(means, free, strict=True)], [u] * count)
        for x, u in zip(
            as_box(start_bounds, "start_bounds", dynamics.state_size),
            as_box(bounds, "bounds", dynamics.input_size),
            strict=True,
        )
    )

    def objective(u_bar: Array) -> tuple[float, Array]:
        error, slope = cost(path.means(u_bar))
        return error, path.pull_back(slope)

    first = np.clip(path.given, low, high)
    run = _Run(first, objective(first)[0], [])
    given_cost = run.cost
    with one_thread(len(first) < LARGE):
        if method == "descent":
            _descend(objective, run, low, high, budget, report)
        elif (low < high).any():
            spread = _spread(model, path, count)
            near = np.maximum(low, first - spread), np.minimum(high, first + spread)
            others = [rng.uniform(*near) for _ in range(as_count(restarts, "restarts", 0))]
            runs = [run, *(_Run(point, math.inf, []) for point in others)]
            run = _race(objective, runs, Bounds(low, high), budget, report)
    report(1.0)
    means, designed = path.split(run.point)
    starts = [Moments(mean, t.start.cov) for mean, t in zip(means, trajectories, strict=True)]
    parts: list[Any] = [designed, starts, path.waypoints(run.point)]
    designed, starts, waypoints = (p[0] if isinstance(start, Moments) else p for p in parts)
    history = np.array([given_cost, *run.history])
    return Design(designed, starts, waypoints, run.cost, history, run.reason)


def _spread(model: WienerModel, path: MeanPath, count: int) -> Array:
    """Return the change in each entry of ū that moves the state by the basis's longest wave."""
    sizes = np.linalg.norm(model.fourier_basis("Input design").frequencies, axis=1)
    wave = 2 * np.pi / sizes[sizes > 0].min() if sizes.any() else 1.0
    push = np.abs(model.dynamics.B).max(axis=-2).reshape(-1, model.dynamics.input_size).max(axis=0)
    return path.join([wave] * count, [wave / np.where(push > 0.0, push, np.inf)] * count)


def _race(
    objective: Objective,
    runs: list[_Run],
    bounds: Bounds,
    iterations: int,
    report: Callable[[float], None],
) -> _Run:
    heats = [*HEATS, (1.0 - sum(share for share, _ in HEATS), 1)]
    for heat, (share, survivors) in enumerate(heats):
        for done, run in enumerate(runs):
            report((heat + done / len(runs)) / len(heats))
            _quasi_newton(objective, run, bounds, max(int(share * iterations), 1))
        runs = sorted(runs, key=lambda run: run.cost)[:survivors]
    return runs[0]


def _quasi_newton(objective: Objective, run: _Run, bounds: Bounds, iterations: int) -> None:
    def note(intermediate_result: Any) -> None:
        run.history.append(float(intermediate_result.fun))

    options = {"maxiter": iterations, "ftol": 1e-11, "gtol": 1e-10}
    result = minimize(
        objective, run.point, jac=True, method="L-BFGS-B", bounds=bounds, callback=note,
        options=options,
    )  # fmt: skip
    run.point, run.cost = result.x, objective(result.x)[0]
    run.reason = (
        "converged",
        "reached the limit of iterations",
        "found no step that lowers the cost",
    )[result.status]


def _descend(
    objective: Objective,
    run: _Run,
    low: Array,
    high: Array,
    iterations: int,
    report: Callable[[float], None],
) -> None:
    """Take the steps of Malitsky and Mishchenko, which may raise the cost, and keep the best."""
    point, gradient = run.point, objective(run.point)[1]
    step, growth = FIRST_STEP, math.inf
    run.reason = "reached the limit of iterations"
    for done in range(iterations):
        moved = np.clip(point - step * gradient, low, high)
        cost, slope = objective(moved)
        run.history.append(cost)
        if cost < run.cost:
            run.point, run.cost = moved, cost
        distance, change = (float(np.linalg.norm(d)) for d in (moved - point, slope - gradient))
        if done and distance == 0.0:
            run.reason = "converged"
            return
        local = distance / (2.0 * change) if change else 1e6 * step
        following = min(math.sqrt(1.0 + growth) * step, local)
        point, gradient, step, growth = moved, slope, following, following / step
        if done % 100 == 0:
            report(done / iterations)
