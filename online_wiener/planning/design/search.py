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

DEFAULT_ITERATIONS = {"lbfgs": 1000, "descent": 10_000}
"""The iterations of each method. More may lower the cost further, and take longer in proportion."""
HEATS = ((0.06, 4), (0.25, 1))
"""The early rounds of the race between starts: the share of the iterations that each start gets in
the round, and how many starts survive it. The winner gets the rest. Longer rounds and more
survivors pick the best local minimum more surely, and take longer."""
THREADED_FROM = 2000
"""With at least this many unknowns, linear algebra may use several threads. For fewer, threads cost
more than they save, above all on a busy machine."""
FIRST_STEP = 1e-10
"""The paper's α_0, the size of the first step of its descent. Later steps adapt."""


@dataclass(frozen=True, eq=False)
class Design:
    """The designed inputs and how they were found, as `design_inputs` returns them.

    For several trajectories, the first three are lists with an entry for each.

    Attributes:
        inputs: The best inputs that were found, (T, n_u).
        start: The `Moments` of the initial state. Its mean has moved only if it was free to.
        waypoints: The mean state E x_t at each time, (T + 1, n_x).
        expected_error: The cost J of these inputs, in the field's unit squared.
        history: The cost of the given inputs, clipped to their bounds, and then the cost after each
            iteration of the run that won. It need not fall at every entry.
        reason: Why the search stopped, as the end of a sentence that begins "The search".

    Example:
        >>> import numpy as np
        >>> import online_wiener as ow
        >>> model = ow.survey_model(ow.Settings(region=(0, 50, 0, 50), size=9, drift=0.05))
        >>> start = ow.Moments([5.0, 5.0], 0.01 * np.eye(2))
        >>> design = ow.design_inputs(model, start, np.ones((2, 2)), bounds=(1, 1))
        >>> design.waypoints.tolist(), design.reason
        ([[5.0, 5.0], [6.0, 6.0], [7.0, 7.0]], 'had nothing to change')
    """

    inputs: Any
    start: Any
    waypoints: Any
    expected_error: float
    history: Array
    reason: str


@dataclass
class _Run:
    """One local search: its best ū so far, the cost there, and the cost after each iteration."""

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
    """Find inputs that minimise the expected error of the paper's estimator (Section 5).

    The cost is J = tr(WΣ), where Σ is the error covariance of `batch_estimate` with a sample at
    each of the T + 1 times. It does not depend on the samples' values, so it can be minimised in
    advance. J has many local minima, and the result is the best that was found. An iteration costs
    O(T³). The same arguments give the same result.

    Args:
        model: The model, whose basis must be a `FourierBasis`.
        start: The mean (n_x,) and covariance of the initial state, or a list of them for several
            independent trajectories.
        inputs: The inputs (T, n_u) to start from, or a list with such an array for each trajectory.
            They set the length T, and are clipped to `bounds`.
        bounds: The lowest and the highest input, as (low, high). Each is one number or (n_u,).
        free_starts: Whether the initial means may move too: one flag, or one for each trajectory.
        start_bounds: The lowest and the highest free initial mean. Each is one number or (n_x,).
        weight: A positive semidefinite matrix W, (K, K). The default is the identity.
        method: "lbfgs" runs L-BFGS-B briefly from `inputs` and from random restarts, and goes on
            with the best. "descent" is the paper's projected gradient descent, with the adaptive
            step of Malitsky and Mishchenko.
        iterations: The iterations of the winning run. The default is 1,000 for "lbfgs", and 10,000
            for "descent".
        restarts: How many random starts "lbfgs" tries besides `inputs`.
        seed: The seed of those starts.
        report: Called now and then with the share of the work that is done, from 0 to 1.

    Returns:
        A `Design`, with the `inputs`, their `waypoints` and their `expected_error`.

    Raises:
        InputError: If an argument has the wrong type or shape, a pair of bounds allows nothing, the
            basis is no `FourierBasis`, the state overflows, or the work would need over half of the
            machine's memory.

    Example:
        A slow straight run leaves most of the field unseen. The design more than halves its error.

        >>> import numpy as np
        >>> import online_wiener as ow
        >>> model = ow.survey_model(ow.Settings(region=(0, 50, 0, 50), size=9, drift=0.05))
        >>> start, slow = ow.Moments([5.0, 5.0], 0.01 * np.eye(2)), np.ones((12, 2))
        >>> design = ow.design_inputs(model, start, slow, bounds=(-20, 20), iterations=50)
        >>> design.inputs.shape, bool(design.expected_error < 0.5 * design.history[0])
        ((12, 2), True)
    """
    trajectories = as_trajectories(as_model(model), start, inputs)
    if method not in get_args(Method):
        raise InputError(f"method must be one of {get_args(Method)}, not {method!r}.")
    budget = (
        DEFAULT_ITERATIONS[method] if iterations is None else as_count(iterations, "iterations", 1)
    )
    rng = np.random.default_rng(as_count(seed, "seed", 0))
    cost, path = PathCost(model, trajectories, weight), MeanPath(model.dynamics, trajectories)
    low, high = _box(model, path, bounds, free_starts, start_bounds)

    def objective(u_bar: Array) -> tuple[float, Array]:
        error, slope = cost(path.means(u_bar))
        return error, path.pull_back(slope)

    first = np.clip(path.given, low, high)
    run = _Run(first, objective(first)[0], [])
    given_cost = run.cost
    with one_thread(len(first) < THREADED_FROM):
        if method == "descent":
            _descend(objective, run, low, high, budget, report)
        elif (low < high).any():
            spread = _spread(model, path, len(trajectories))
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


def _box(
    model: WienerModel,
    path: MeanPath,
    bounds: tuple[ArrayLike, ArrayLike],
    free_starts: bool | Sequence[bool],
    start_bounds: tuple[ArrayLike, ArrayLike],
) -> tuple[Array, Array]:
    """Return the lowest and the highest ū. Both bounds of a fixed start are its given mean."""
    means = path.split(path.given)[0]
    count, dynamics = len(means), model.dynamics
    if np.shape(free_starts) not in ((), (count,)):
        raise InputError(f"free_starts must be True, False or a list of {count} such.")
    free = np.broadcast_to(free_starts, count)
    low, high = (
        path.join([x if f else mean for mean, f in zip(means, free, strict=True)], [u] * count)
        for x, u in zip(
            as_box(start_bounds, "start_bounds", dynamics.state_size),
            as_box(bounds, "bounds", dynamics.input_size),
            strict=True,
        )
    )
    return low, high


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
    """Improve all `runs` in rounds, drop the worst after each, and return the winner."""
    heats = [*HEATS, (1.0 - sum(share for share, _ in HEATS), 1)]
    for heat, (share, survivors) in enumerate(heats):
        for done, run in enumerate(runs):
            report((heat + done / len(runs)) / len(heats))
            _quasi_newton(objective, run, bounds, max(int(share * iterations), 1))
        runs = sorted(runs, key=lambda run: run.cost)[:survivors]
    return runs[0]


def _quasi_newton(objective: Objective, run: _Run, bounds: Bounds, iterations: int) -> None:
    """Advance `run` in place by up to `iterations` of L-BFGS-B."""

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
