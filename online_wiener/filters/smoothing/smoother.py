"""The best map and track from a whole mission at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array, Indices, as_number
from online_wiener.filters.affine.statistics.trajectories import mean_path
from online_wiener.filters.smoothing.bootstrap import nonlinear_errors, widened
from online_wiener.filters.smoothing.linear import Estimate
from online_wiener.filters.smoothing.problem import Prior, SmoothingProblem
from online_wiener.filters.smoothing.search import anneal, dead_reckon, descend
from online_wiener.filters.tracking.driving import Instant, Move, run_filter
from online_wiener.filters.tracking.estimator import (
    NO_ODOMETRY_ERRORS,
    TrackingEstimator,
    check_odometry,
)
from online_wiener.model.basis import FourierBasis
from online_wiener.model.dynamics import OdometryErrors
from online_wiener.model.trajectories import DrivenPath, as_trajectories
from online_wiener.model.wiener import WienerModel, as_model
from online_wiener.solve.navigation import Measurements, Navigation, StateFixes, Transitions

ITERATIONS = 30
"""Gauss-Newton steps from each first guess. More converge on heavier drift, and take longer."""


@dataclass(frozen=True, eq=False)
class Smoothed:
    """What `smooth` returns. The times of all trajectories follow one another in its arrays."""

    posterior: Moments
    """The most probable θ (K,), and its covariance."""
    track: Array
    """The most probable state at each time: (times, n_x)."""
    track_cov: Array
    """Its covariance: (times, n_x, n_x)."""
    outliers: Indices
    """The rows of `track` whose samples the robust loss set aside."""
    converged: bool
    """Whether Gauss-Newton came to rest within its iterations."""

    @property
    def expected_error(self) -> float:
        """J = E‖θ − θ̂‖², the trace of the posterior covariance."""
        return float(np.trace(self.posterior.cov))


def smooth(
    model: WienerModel,
    start: Moments | Sequence[Moments],
    inputs: Any,
    y: Any,
    *,
    fixes: Any = None,
    odometry: OdometryErrors = NO_ODOMETRY_ERRORS,
    gate: float = 0.0,
) -> Smoothed:
    """Find the most probable map and track of a whole mission, by Gauss-Newton.

    Each iteration costs O(K²) a sample, and memory is linear in the samples. All noise is taken as
    Gaussian. The covariances are those at the optimum, widened by the errors that a few simulated
    repeats of the mission show beyond them.

    Args:
        model: The dynamics, the prior of θ (K,) and the noise. Any basis will do, though only a
            `FourierBasis` also gets a first guess from the tracking filter, which copes with more
            drift.
        start: The moments of x_0 (n_x,), or a list of them for several trajectories.
        inputs: u_0 ... u_{T−1}, with the shape (T, n_u), or a list of such.
        y: The samples at the times 0 to T, in the field's units, or a list of such. None is no
            sample.
        fixes: Measurements of the state, as a dict from a time to its `Moments`, or a list of such.
        odometry: The slow errors of dead reckoning, as for `TrackingEstimator`.
        gate: In standard deviations. A sample or a fix beyond it loses its weight. 0 keeps them
            all.

    Returns:
        The `posterior` of θ, the `track` and `track_cov`, the `outliers`, and whether it
        `converged`.

    Raises:
        InputError: If an argument does not fit the model, or the lists differ in length.

    Example:
        Dead reckoning says 20 m east, and a last fix says 22 m. The error is spread over the way.

        >>> import numpy as np
        >>> import online_wiener as ow
        >>> model = ow.survey_model(ow.Settings(region=(0, 30, -15, 15), size=11, drift=0.5))
        >>> start, end = (ow.Moments([x, 0.0], 1e-6 * np.eye(2)) for x in (0.0, 22.0))
        >>> found = ow.smooth(model, start, [[1.0, 0.0]] * 20, [0.0] * 21, fixes={20: end})
        >>> found.track[::10, 0].round()
        array([ 0., 11., 22.])
    """
    trajectories = as_trajectories(as_model(model), start, inputs, y)
    check_odometry(odometry, model.dynamics)
    gate = as_number(gate, "gate", least=0.0)
    measured = _as_fixes(fixes, trajectories, isinstance(start, Moments))
    problem = _problem(model, trajectories, measured, odometry, gate)
    guess = None
    if isinstance(model.basis, FourierBasis):
        tracker = TrackingEstimator(model, trajectories[0].start, odometry=odometry, gate=gate)
        track = run_filter(tracker, _instants(trajectories, measured)).track
        guess = (track, tracker.posterior.mean)
    return solve(problem, guess)


def solve(problem: SmoothingProblem, guess: tuple[Array, Array] | None) -> Smoothed:
    """Solve `problem` from dead reckoning and from `guess`, and return the likelier optimum.

    `guess` is a track (nodes, n_x) and a θ (K,), such as a filter's.
    """
    reckoned = dead_reckon(problem)
    estimate = anneal(problem, reckoned)
    starts = [estimate]
    if guess is not None and estimate is not reckoned:
        starts.append(Estimate.at(problem, *guess, estimate.excess))
    solutions = (descend(problem, start, ITERATIONS) for start in starts)
    best = max(solutions, key=lambda solution: solution.linear.posterior.evidence)
    linear, estimate = best.linear, best.estimate
    growth, of_map, of_track = nonlinear_errors(problem, estimate)
    track_cov = growth**2 * linear.track_covariance()
    track_cov += np.einsum("tir,tjr->tij", of_track, of_track)
    samples = problem.samples
    return Smoothed(
        widened(estimate.theta, linear.posterior, growth, of_map),
        estimate.z[:, : problem.state_size].copy(),
        track_cov,
        samples.nodes[estimate.excess > samples.variances + problem.relief.std**2],
        best.converged,
    )


def _as_fixes(
    fixes: Any, trajectories: Sequence[DrivenPath], single: bool
) -> list[dict[int, Moments]]:
    if fixes is None:
        return [{} for _ in trajectories]
    tables = [fixes] if single else fixes
    if not isinstance(tables, list | tuple) or len(tables) != len(trajectories):
        raise InputError("fixes must be a list with a dict for each trajectory.")
    for table, trajectory in zip(tables, trajectories, strict=True):
        size, last = len(trajectory.start.mean), len(trajectory.inputs)
        if not isinstance(table, dict) or not all(
            t in range(last + 1) and isinstance(fix, Moments) and len(fix.mean) == size
            for t, fix in table.items()
        ):
            raise InputError(f"fixes must map times from 0 to {last} to Moments of the state.")
    return list(tables)


def _problem(
    model: WienerModel,
    trajectories: Sequence[DrivenPath],
    fixes: Sequence[dict[int, Moments]],
    odometry: OdometryErrors,
    gate: float,
) -> SmoothingProblem:
    parts = [_steps(model, trajectory) for trajectory in trajectories]
    steps = Transitions(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
    nodes = np.flatnonzero(np.concatenate([t.sampled for t in trajectories]))
    values = np.concatenate([t.samples for t in trajectories])
    variances = np.concatenate([model.variances(len(t.samples)) for t in trajectories])
    rows = []
    for first, table in zip(np.flatnonzero(steps.first), fixes, strict=True):
        for t, fix in sorted(table.items()):
            spreads, axes = np.linalg.eigh(fix.cov)
            for spread, axis in zip(spreads, axes.T, strict=True):
                rows.append([first + t, axis @ fix.mean, max(spread, 0.0), *axis])
    columns = np.array(rows, float).reshape(-1, 3 + model.dynamics.state_size)
    measured = StateFixes(
        columns[:, 0].astype(np.intp), columns[:, 1], columns[:, 2], columns[:, 3:]
    )
    return SmoothingProblem(
        Navigation(steps, measured, odometry),
        Measurements(nodes, values[nodes], variances[nodes]),
        model.basis,
        Prior.of(model.prior),
        model.relief,
        gate,
    )


def _steps(model: WienerModel, trajectory: DrivenPath) -> tuple[Any, ...]:
    start, T = trajectory.start, len(trajectory.inputs)
    A, B, Q = model.dynamics.stacked(T)
    move = np.vstack([start.mean, np.einsum("tij,tj->ti", B, trajectory.inputs)])
    means = mean_path(model, trajectory)
    distance = np.linalg.norm(np.diff(means, axis=0, prepend=means[:1]), axis=1)
    A, Q = np.concatenate([[0.0 * start.cov], A]), np.concatenate([[start.cov], Q])
    return A, move, Q, np.arange(T + 1) == 0, np.ones(T + 1), distance


def _instants(
    trajectories: Sequence[DrivenPath], fixes: Sequence[dict[int, Moments]]
) -> Iterator[Instant]:
    for trajectory, table in zip(trajectories, fixes, strict=True):
        for t, sample in enumerate(trajectory.samples.tolist()):
            arrival = Move(trajectory.inputs[t - 1]) if t else trajectory.start
            yield Instant(arrival, table.get(t), sample if trajectory.sampled[t] else None)
