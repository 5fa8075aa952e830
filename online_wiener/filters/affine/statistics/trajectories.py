"""Φ̄ and M of whole trajectories, each by the quickest method that applies to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array, as_count, as_covariance, require_memory
from online_wiener.filters.affine.statistics.gaussian import GaussianHistory
from online_wiener.filters.affine.statistics.history import History
from online_wiener.filters.affine.statistics.lifted import LiftedDrift, accumulate
from online_wiener.filters.affine.statistics.sampled import sampled_statistics
from online_wiener.filters.affine.statistics.steady import SteadyHistory
from online_wiener.filters.affine.statistics.waves import Waves
from online_wiener.filters.phasors import mirrored
from online_wiener.model.basis import FourierBasis
from online_wiener.model.noise import draw_unit, symmetric_root
from online_wiener.model.trajectories import DrivenPath
from online_wiener.model.wiener import Relief, WienerModel

DRAWS = 20_000
"""The default number of simulated paths for a basis that has no closed form. The time grows in
proportion to it, and the Monte Carlo error falls with its square root."""

_SHORTER = "Split it into shorter trajectories, or use StreamingEstimator or TrackingEstimator."


@dataclass(frozen=True, eq=False)
class BasisStatistics:
    """One trajectory's terms of Theorem 3.2, for its S samples.

    Attributes:
        phi_bar: Φ̄, as (K, S). Each column is the mean of φ(x_t) at a sample.
        M: (S, S), the covariance that drift gives the samples, in the field's unit squared.
    """

    phi_bar: Array
    M: Array
    _distances: Array
    _variances: Array
    _relief: Relief

    @property
    def R(self) -> Array:
        """M plus the covariances of the measurement noise and the relief, as a new array (S, S)."""
        R = self.M.copy()
        if self._relief.std > 0.0:
            R += relief_covariance(self._relief, self._distances)
        R[np.diag_indices_from(R)] += self._variances
        return R


class AllStatistics(NamedTuple):
    """What `trajectory_statistics` finds."""

    parts: list[BasisStatistics]
    """The statistics of each trajectory."""
    last_attenuations: list[Array]
    """For a Fourier basis: χ(f_n), as (N,), at the last sample of each trajectory that has one."""


def relief_covariance(relief: Relief, distances: Array) -> Array:
    """Return the covariance (S, S) of the relief at `distances` (S,) along one path."""
    scaled = distances / relief.length
    return np.asarray(relief.std**2 * np.exp(-np.abs(scaled[:, None] - scaled)))


def new_history(model: WienerModel, waves: Waves, start: Moments) -> History | None:
    """Return the quickest History for `model`, or None if only the lifted method applies."""
    if waves.steady_under(model.dynamics):
        return SteadyHistory(waves, start, model.dynamics.noise)
    return GaussianHistory(waves, start) if model.dynamics.noise == "gaussian" else None


def step_noises(model: WienerModel, start: Moments, steps: int) -> Array:
    """Return the covariances (steps + 1, n_x, n_x) of x_0 and of each step: the blocks of Σ_w̄."""
    return np.concatenate([start.cov[None], model.dynamics.stacked(steps)[2]])


def lifted_loadings(model: WienerModel, root: Array) -> Array:
    """Return Ā `root` as (T + 1, n_x, any), for a `root` of Σ_w̄ with (T + 1) n_x rows."""
    noise = root.reshape(-1, model.dynamics.state_size, root.shape[1]).copy()
    return accumulate(model.dynamics.stacked(len(noise) - 1)[0], noise)


def trajectory_statistics(
    model: WienerModel,
    trajectories: Sequence[DrivenPath],
    noise_cov: Any = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> AllStatistics:
    """Return each trajectory's Φ̄, M and R. The last three arguments are `batch_estimate`'s.

    Raises InputError if one of those is invalid, the state overflows, or the memory is too small.
    """
    rng, draws = np.random.default_rng(as_count(seed, "seed", 0)), as_count(draws, "draws", 2)
    counts = [int(trajectory.sampled.sum()) for trajectory in trajectories]
    floats = 2 * sum(c**2 for c in counts) + 3 * max(counts) ** 2
    floats += 8 * sum(counts) * model.basis.size
    require_memory(floats, f"A batch of {sum(counts):,} samples", _SHORTER)
    roots = _noise_roots(model, trajectories, noise_cov)
    waves = Waves(model.basis, model.prior) if isinstance(model.basis, FourierBasis) else None
    found = AllStatistics([], [])
    for trajectory, root in zip(trajectories, roots, strict=True):
        taken, path = trajectory.sampled, mean_path(model, trajectory)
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
        found.parts.append(BasisStatistics(rows.T, M, distances, variances, model.relief))
        if attenuation is not None:
            found.last_attenuations.append(attenuation)
    return found


def _noise_roots(
    model: WienerModel, trajectories: Sequence[DrivenPath], noise_cov: Any
) -> list[Array | None]:
    """Check `noise_cov`, and return each trajectory's Σ_w̄^½, or None for the model's own noise."""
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


def mean_path(model: WienerModel, trajectory: DrivenPath) -> Array:
    """Return E x_t at every time of `trajectory`, as (T + 1, n_x)."""
    A, B, _ = model.dynamics.stacked(len(trajectory.inputs))
    pushes = np.concatenate(
        [trajectory.start.mean[None, :, None], B @ trajectory.inputs[..., None]]
    )
    return accumulate(A, pushes)[..., 0]


def _row_by_row(
    model: WienerModel, trajectory: DrivenPath, history: History
) -> tuple[Array, Array, Array]:
    """Return Φ̄ᵀ, M and the last sample's attenuation, by replaying `trajectory` in `history`."""
    A, B, Q = model.dynamics.stacked(len(trajectory.inputs))
    count, inputs = int(trajectory.sampled.sum()), trajectory.inputs.copy()
    rows, M = np.empty((count, model.basis.size)), np.zeros((count, count))
    for t, taken in enumerate(np.trim_zeros(trajectory.sampled, "b")):
        if t:
            history.step(A[t - 1], B[t - 1], inputs[t - 1], Q[t - 1], 1.0)
        if taken:
            k = history.count
            rows[k] = history.append(M[k])
    return rows, mirrored(M), history.attenuation


def _lifted(
    model: WienerModel, trajectory: DrivenPath, means: Array, root: Array | None, waves: Waves
) -> tuple[Array, Array, Array]:
    """Return Φ̄ᵀ, M and the last sample's attenuation, from the lifted noise."""
    times, size = len(trajectory.sampled), model.dynamics.state_size
    floats = times * size * (4 * times * size + 4 * len(means) * len(waves.frequencies))
    floats += 6 * times * size * len(waves.first)
    require_memory(floats, f"The lifted noise of {times:,} steps", _SHORTER)
    if root is None:
        root = block_diag(*symmetric_root(step_noises(model, trajectory.start, times - 1)))
    loadings = lifted_loadings(model, root)[trajectory.sampled]
    drift, phasors = LiftedDrift(waves, loadings, model.dynamics.noise), waves.phasors(means)
    rows = waves.mean_basis(phasors, drift.attenuation)
    return rows, mirrored(drift.covariance(phasors)), drift.attenuation[-1]


def _sampled(
    model: WienerModel,
    trajectory: DrivenPath,
    means: Array,
    root: Array | None,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return Φ̄ᵀ and M by Monte Carlo."""
    dynamics, times = model.dynamics, len(trajectory.sampled)
    roots = symmetric_root(step_noises(model, trajectory.start, times - 1))

    def draw_drift(count: int) -> Array:
        unit = draw_unit(dynamics.noise, rng, (times, dynamics.state_size, count))
        noise = roots @ unit if root is None else root @ unit.reshape(-1, count)
        drift = accumulate(dynamics.stacked(times - 1)[0], noise.reshape(unit.shape))
        return np.asarray(drift[trajectory.sampled])

    return sampled_statistics(model, means, draw_drift, draws, times)
