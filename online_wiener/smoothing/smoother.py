"""The best map and track from a whole mission at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array, Indices, as_number
from online_wiener.estimators.tracking.estimator import (
    NO_ODOMETRY_ERRORS,
    TrackingEstimator,
    check_odometry,
)
from online_wiener.model.basis import FourierBasis
from online_wiener.model.dynamics import OdometryErrors
from online_wiener.model.trajectories import Trajectory, as_trajectories
from online_wiener.model.wiener import WienerModel, as_model
from online_wiener.smoothing.bootstrap import nonlinear_errors, widened
from online_wiener.smoothing.linear import Estimate
from online_wiener.smoothing.navigation import Fixes, Navigation, Observations, Steps
from online_wiener.smoothing.problem import Prior, Problem
from online_wiener.smoothing.search import anneal, dead_reckon, descend

ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The map, and the state at every time of every trajectory, one after another."""

    posterior: Moments
    track: Array
    """(times, n_x)."""
    track_cov: Array
    """(times, n_x, n_x)."""
    outliers: Indices
    """The rows of `track` whose samples the robust loss set aside."""
    converged: bool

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
    """Find the most probable map and track by Gauss-Newton, in time and memory linear in T.

    The first four arguments are those of `batch_estimate`. `fixes` is a dict from times to
    measurements of the state, as Moments; several trajectories take a list of such. `odometry` and
    `gate` are those of `TrackingEstimator`. All noise is taken as Gaussian.
    """
    trajectories = as_trajectories(as_model(model), start, inputs, y)
    check_odometry(odometry, model.dynamics)
    gate = as_number(gate, "gate", least=0.0)
    measured = _as_fixes(fixes, trajectories, isinstance(start, Moments))
    problem = _problem(model, trajectories, measured, odometry, gate)
    guess = None
    if isinstance(model.basis, FourierBasis):
        tracker = TrackingEstimator(model, trajectories[0].start, odometry=odometry, gate=gate)
        track = _filter(tracker, trajectories, measured)
        guess = (track, tracker.posterior.mean)
    return solve(problem, guess)


def solve(problem: Problem, guess: tuple[Array, Array] | None) -> Smoothed:
    """Descend from dead reckoning and from a `guess` of x and θ, and keep the likelier optimum."""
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
    fixes: Any, trajectories: Sequence[Trajectory], single: bool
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
    trajectories: Sequence[Trajectory],
    fixes: Sequence[dict[int, Moments]],
    odometry: OdometryErrors,
    gate: float,
) -> Problem:
    parts = [_steps(model, trajectory) for trajectory in trajectories]
    steps = Steps(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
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
    measured = Fixes(columns[:, 0].astype(np.intp), columns[:, 1], columns[:, 2], columns[:, 3:])
    return Problem(
        Navigation(steps, measured, odometry),
        Observations(nodes, values[nodes], variances[nodes]),
        model.basis,
        Prior.of(model.prior),
        model.relief,
        gate,
    )


def _steps(model: WienerModel, trajectory: Trajectory) -> tuple[Any, ...]:
    start, T = trajectory.start, len(trajectory.inputs)
    A, B, Q = model.dynamics.stacked(T)
    move = np.vstack([start.mean, np.einsum("tij,tj->ti", B, trajectory.inputs)])
    means = move.copy()
    for t in range(T):
        means[t + 1] += A[t] @ means[t]
    distance = np.linalg.norm(np.diff(means, axis=0, prepend=means[:1]), axis=1)
    A, Q = np.concatenate([[0.0 * start.cov], A]), np.concatenate([[start.cov], Q])
    return A, move, Q, np.arange(T + 1) == 0, np.ones(T + 1), distance


def _filter(
    tracker: TrackingEstimator,
    trajectories: Sequence[Trajectory],
    fixes: Sequence[dict[int, Moments]],
) -> Array:
    track = []
    for trajectory, table in zip(trajectories, fixes, strict=True):
        tracker.new_trajectory(trajectory.start)
        for t, sample in enumerate(trajectory.samples.tolist()):
            if t:
                tracker.predict(trajectory.inputs[t - 1])
            if t in table:
                tracker.fix(table[t])
            if trajectory.sampled[t]:
                tracker.update(sample)
            track.append(tracker.position.mean)
    return np.array(track)
