"""The statistics of whole trajectories, each by the quickest method that is exact for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array, as_count, as_covariance, require_memory
from online_wiener.estimators.affine.statistics.gaussian import GaussianHistory
from online_wiener.estimators.affine.statistics.history import History
from online_wiener.estimators.affine.statistics.lifted import LiftedDrift, accumulate
from online_wiener.estimators.affine.statistics.sampled import sampled_statistics
from online_wiener.estimators.affine.statistics.steady import SteadyHistory
from online_wiener.estimators.affine.statistics.waves import Waves
from online_wiener.model.basis import FourierBasis
from online_wiener.model.noise import draw_unit, symmetric_root
from online_wiener.model.trajectories import Trajectory
from online_wiener.model.wiener import Relief, WienerModel

DRAWS = 20_000
"""The paths drawn, unless told otherwise, for a basis that has no closed form."""

_SHORTER = "Split it into shorter trajectories, or use StreamingEstimator or TrackingEstimator."


@dataclass(frozen=True, eq=False)
class BasisStatistics:
    """One trajectory's terms of Theorem 3.2, with an entry for each of its S samples."""

    phi_bar: Array
    """Φ̄ (K, S): the mean of φ(x_t)."""
    M: Array
    """(S, S): the covariance that drift gives the samples."""
    _means: Array
    _distances: Array
    _variances: Array
    _relief: Relief
    _attenuation: Array | None
    """At the last sample, where the basis is a Fourier basis."""

    @property
    def R(self) -> Array:
        """(S, S): M, plus the covariances of the measurement noise and the relief."""
        R = self.M.copy()
        if self._relief.std > 0.0:
            R += relief_covariance(self._relief, self._distances)
        R[np.diag_indices_from(R)] += self._variances
        return R


def relief_covariance(relief: Relief, distances: Array) -> Array:
    """Return the covariance of the relief at these distances along one path."""
    scaled = distances / relief.length
    return np.asarray(relief.std**2 * np.exp(-np.abs(scaled[:, None] - scaled)))


def new_history(model: WienerModel, waves: Waves, start: Moments) -> History | None:
    """Return a History, or None where only the lifted noise gives the model's statistics."""
    if waves.steady_under(model.dynamics):
        return SteadyHistory(waves, start, model.dynamics.noise)
    return GaussianHistory(waves, start) if model.dynamics.noise == "gaussian" else None


def step_noises(model: WienerModel, start: Moments, steps: int) -> Array:
    """Return the covariance of x_0 and then that of each step: the diagonal blocks of Σ_w̄."""
    return np.concatenate([start.cov[None], model.dynamics.stacked(steps)[2]])


def lifted_loadings(model: WienerModel, root: Array) -> Array:
    """Return Ā `root`, as (T + 1, n_x, any)."""
    noise = root.reshape(-1, model.dynamics.state_size, root.shape[1]).copy()
    return accumulate(model.dynamics.stacked(len(noise) - 1)[0], noise)


def trajectory_statistics(
    model: WienerModel,
    trajectories: Sequence[Trajectory],
    noise_cov: Any = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> list[BasisStatistics]:
    """Return each trajectory's statistics. The last three arguments are `batch_estimate`'s."""
    rng, draws = np.random.default_rng(as_count(seed, "seed", 0)), as_count(draws, "draws", 2)
    counts = [int(trajectory.sampled.sum()) for trajectory in trajectories]
    floats = 2 * sum(c**2 for c in counts) + 3 * max(counts) ** 2
    floats += 8 * sum(counts) * model.basis.size
    require_memory(floats, f"A batch of {sum(counts):,} samples", _SHORTER)
    roots = _noise_roots(model, trajectories, noise_cov)
    waves = Waves(model.basis, model.prior) if isinstance(model.basis, FourierBasis) else None
    statistics = []
    for trajectory, root in zip(trajectories, roots, strict=True):
        taken, path = trajectory.sampled, _mean_path(model, trajectory)
        variances = model.variances(len(np.trim_zeros(taken, "b")))[np.flatnonzero(taken)]
        if not taken.any():
            rows, M, attenuation = np.empty((0, model.basis.size)), np.empty((0, 0)), None
        elif waves is None:
            rows, M = _sampled(model, trajectory, path[taken], root, draws, rng)
            attenuation = None
        elif root is None and (history := new_history(model, waves, trajectory.start)):
            rows, M, attenuation = _row_by_row(model, trajectory, history)
        else:
            rows, M, attenuation = _lifted(model, trajectory, path[taken], root, waves)
        moves = np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1)
        distances = np.cumsum(moves)[taken]
        statistics.append(
            BasisStatistics(rows.T, M, path[taken], distances, variances, model.relief, attenuation)
        )
    return statistics


def _noise_roots(
    model: WienerModel, trajectories: Sequence[Trajectory], noise_cov: Any
) -> list[Array | None]:
    if noise_cov is None:
        return [None] * len(trajectories)
    several = len(trajectories) > 1
    if several and not (hasattr(noise_cov, "__len__") and len(noise_cov) == len(trajectories)):
        raise InputError(f"noise_cov must have one entry for each of {len(trajectories)} starts.")
    if not several and not _is_list_of_one_matrix(noise_cov):
        noise_cov = [noise_cov]
    roots: list[Array | None] = []
    for i, trajectory in enumerate(trajectories):
        size = len(trajectory.sampled) * model.dynamics.state_size
        require_memory(6 * size**2, f"A noise_cov of {size:,} rows", _SHORTER)
        name = f"noise_cov[{i}]" if several else "noise_cov"
        cov = noise_cov[i]
        roots.append(None if cov is None else symmetric_root(as_covariance(cov, name, size)))
    return roots


def _is_list_of_one_matrix(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) == 1 and np.ndim(value[0]) != 1


def _mean_path(model: WienerModel, trajectory: Trajectory) -> Array:
    A, B, _ = model.dynamics.stacked(len(trajectory.inputs))
    pushes = np.concatenate(
        [trajectory.start.mean[None, :, None], B @ trajectory.inputs[..., None]]
    )
    return accumulate(A, pushes)[..., 0]


def _row_by_row(
    model: WienerModel, trajectory: Trajectory, history: History
) -> tuple[Array, Array, Array]:
    A, B, Q = model.dynamics.stacked(len(trajectory.inputs))
    count, inputs = int(trajectory.sampled.sum()), trajectory.inputs.copy()
    rows, M = np.empty((count, model.basis.size)), np.zeros((count, count))
    for t, taken in enumerate(np.trim_zeros(trajectory.sampled, "b")):
        if t:
            history.step(A[t - 1], B[t - 1], inputs[t - 1], Q[t - 1], 1.0)
        if taken:
            k = history.count
            rows[k] = history.append(M[k])
    return rows, _mirrored(M), history.attenuation


def _lifted(
    model: WienerModel, trajectory: Trajectory, means: Array, root: Array | None, waves: Waves
) -> tuple[Array, Array, Array]:
    times, size = len(trajectory.sampled), model.dynamics.state_size
    floats = times * size * (4 * times * size + 4 * len(means) * len(waves.frequencies))
    floats += 6 * times * size * len(waves.first)
    require_memory(floats, f"The lifted noise of {times:,} steps", _SHORTER)
    if root is None:
        root = block_diag(*symmetric_root(step_noises(model, trajectory.start, times - 1)))
    loadings = lifted_loadings(model, root)[trajectory.sampled]
    drift, phasors = LiftedDrift(waves, loadings, model.dynamics.noise), waves.phasors(means)
    rows = waves.mean_basis(phasors, drift.attenuation)
    return rows, _mirrored(drift.covariance(phasors)), drift.attenuation[-1]


def _sampled(
    model: WienerModel,
    trajectory: Trajectory,
    means: Array,
    root: Array | None,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    dynamics, times = model.dynamics, len(trajectory.sampled)
    roots = symmetric_root(step_noises(model, trajectory.start, times - 1))

    def draw_drift(count: int) -> Array:
        unit = draw_unit(dynamics.noise, rng, (times, dynamics.state_size, count))
        noise = roots @ unit if root is None else root @ unit.reshape(-1, count)
        drift = accumulate(dynamics.stacked(times - 1)[0], noise.reshape(unit.shape))
        return np.asarray(drift[trajectory.sampled])

    return sampled_statistics(model, means, draw_drift, draws, times)


def _mirrored(lower: Array) -> Array:
    full = lower + lower.T
    full[np.diag_indices_from(full)] = lower.diagonal()
    return full
