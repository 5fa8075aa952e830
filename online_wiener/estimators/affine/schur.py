"""The paper's estimator, one sample at a time, for any linear dynamics."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, cho_solve, solve_triangular

from online_wiener.core.compiled import kernel
from online_wiener.core.errors import InputError
from online_wiener.core.files import Archive
from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array, as_count, require_memory
from online_wiener.estimators.affine.drift_alarm import DriftAlarm
from online_wiener.estimators.affine.statistics.history import with_room
from online_wiener.estimators.affine.statistics.trajectories import new_history
from online_wiener.estimators.affine.statistics.waves import Waves
from online_wiener.estimators.base import Estimator
from online_wiener.estimators.outlook import Outlook, Steps
from online_wiener.estimators.phasors import phasor_sources
from online_wiener.model.wiener import WienerModel, as_model

MAX_SAMPLES = 10_000
"""The default limit on a block's samples, at which R's factor takes 400 MB."""

_WAYS_OUT = (
    "Give a position fix, start a new trajectory, or use the streaming or tracking estimator, "
    "whose cost does not grow."
)


class SchurEstimator(Estimator):
    """Theorem 3.2 after every sample, by the proof of Corollary 3.5, in O(tK² + t²).

    A sample brings a column c and a diagonal entry r of R = M + Σ_v. With γ = r − cᵀR⁻¹c and
    s = μ_φ − Φ̄R⁻¹c, the whitened sample y − ȳᵀR⁻¹c observes sᵀθ with the variance γ, and its error
    is uncorrelated with all before. R = LLᵀ is kept as L, which grows by a row.

    A fix or a new trajectory starts a new block of R and frees the old one. A block takes at most
    `max_samples` samples. The relief at a block's start is one more parameter beside θ, and R
    holds only the relief that is new since then.

    Uniform and Laplace noise need A_tᵀ f_n = f_n.
    """

    def __init__(self, model: WienerModel, start: Moments, *, max_samples: int = MAX_SAMPLES):
        super().__init__(as_model(model), start)
        self.max_samples = as_count(max_samples, "max_samples", 1)
        basis = model.fourier_basis("SchurEstimator")
        history = new_history(model, Waves(basis, model.prior), start)
        if history is None:
            raise InputError(
                f"SchurEstimator takes {model.dynamics.noise} noise only where A leaves the "
                "frequencies as they are (Aᵀf = f). batch_estimate takes it with any A."
            )
        self._history, self._alarm = history, DriftAlarm(basis.frequencies)
        self._relief = (model.relief.std**2, model.relief.length)
        self._mean, self._cov = np.pad(model.prior.mean, (0, 1)), np.pad(model.prior.cov, (0, 1))
        self._last = np.append(np.zeros(basis.size + 2), math.inf)  # s, the whitened y, and γ
        self._new_trajectory(start)

    @property
    def posterior(self) -> Moments:
        """The moments of θ, given all samples so far."""
        return trusted_moments(self._mean[:-1].copy(), self._cov[:-1, :-1].copy())

    @property
    def position(self) -> Moments:
        """The moments of the state x_t, which samples do not correct."""
        return trusted_moments(self._history.mean.copy(), self._history.cov.copy())

    @property
    def expected_error(self) -> float:
        """J = E‖θ − θ̂‖², the trace of the posterior covariance."""
        return float(self._cov.diagonal()[:-1].sum())

    @property
    def R_inverse(self) -> Array:
        """R⁻¹ of the present block's samples. Forming it from the factor costs O(t³)."""
        L = self._unpacked_factor()
        return np.asarray(cho_solve((L, True), np.eye(len(L)))) if len(L) else L

    @property
    def s(self) -> Array:
        """The last sample's s = μ_φ − Φ̄R⁻¹c, or zeros before the first."""
        return self._last[:-3].copy()

    @property
    def gamma(self) -> float:
        """The last sample's Schur complement γ = r − cᵀR⁻¹c, or infinity before the first."""
        return float(self._last[-1])

    def _predict(self, A: Array, B: Array, u: Array, Q: Array, duration: float) -> None:
        self._distance += self._history.step(A, B, u, Q, duration)

    def _update(self, y: float, variance: float) -> bool:
        self.require_room()
        t = self._history.count
        if self._alarm.due():
            self._alarm.check(self._history.attenuation)
        self._last[:-3] = self._history.append(self._factor[_packed(t) : _packed(t + 1)])
        self._distances[t] = self._distance
        self.innovation = _learn(
            t, y, variance, *self._relief, self._distances, self._factor, self._whitened,
            self._last, self._mean, self._cov,
        )  # fmt: skip
        return True

    def _fix(self, position: Moments) -> bool:
        if self._relief[0] > 0.0:
            _hand_on_relief(
                self._history.count, self._distance, *self._relief, self._distances, self._factor,
                self._whitened, self._mean, self._cov,
            )  # fmt: skip
        self._new_block(position)
        return True

    def _new_trajectory(self, start: Moments) -> None:
        self._mean[-1] = self._cov[-1] = self._cov[:, -1] = 0.0
        self._cov[-1, -1] = self._relief[0]
        self._alarm.reset()
        self._new_block(start)

    def _new_block(self, start: Moments) -> None:
        self._history.restart(start)
        self._distance = 0.0  # travelled since the block began
        self._distances, self._factor = np.zeros(1), np.zeros(1)
        self._whitened = np.zeros((1, len(self._mean) + 1))  # L⁻¹ [Φ̄ᵀ, the relief's share, ȳ]

    def require_room(self) -> None:
        samples = self._history.count + 1
        if samples > self.max_samples:
            raise InputError(
                f"The Schur estimator has reached its limit (max_samples) of {self.max_samples:,} "
                f"samples in one trajectory. {_WAYS_OUT}"
            )
        if samples > len(self._distances):
            room = min(2 * samples, self.max_samples)
            floats = room**2 + room * len(self._mean) * (6 + self.model.dynamics.state_size)
            require_memory(floats, f"A Schur trajectory of {room:,} samples", _WAYS_OUT)
            self._factor = np.pad(self._factor, (0, _packed(room) - len(self._factor)))
            self._whitened = with_room(self._whitened, room)
            self._distances = np.pad(self._distances, (0, room - len(self._distances)))

    def _unpacked_factor(self) -> Array:
        t = self._history.count
        L = np.zeros((t, t))
        L[np.tri(t, dtype=bool)] = self._factor[: _packed(t)]
        return L

    def _outlook(self, steps: Steps, duration: float) -> Outlook:
        """Whiten v as a sample is: it is linear in the parameters, plus noise like the past's."""
        t, basis = self._history.count, self.model.fourier_basis("SchurEstimator")
        fades, own, past, second = self._history.drift_ahead(steps)
        (source, weight), K = phasor_sources(basis), basis.size
        linear = np.zeros((2 + 2 * fades.size, K + 1))
        for part in range(2):
            at = 2 + part * fades.size + np.arange(fades.size).reshape(fades.shape)
            linear[at, source[part::2]] = fades * weight[part::2]
        then, now = np.append(self._distances[:t], self._distance), self._distance
        variance, length = self._relief
        relief = -variance * np.exp((then - now) / length) * np.expm1(-2.0 * then / length)
        linear[0, 0], linear[1, K] = 1.0, np.exp(-now / length)
        cov = block_diag(0.0, relief[-1], own)
        if t:
            shared = np.column_stack([np.zeros(t), relief[:-1], past.real, past.imag])
            L = self._unpacked_factor()
            whitened = solve_triangular(L, shared, lower=True, check_finite=False)
            linear -= whitened.T @ self._whitened[:t, :-1]
            cov -= whitened.T @ whitened
        cross = self._cov @ linear.T
        return Outlook(steps, self._cov[:K, :K].copy(), cross[:K], cov + linear @ cross, second)

    def snapshot(self) -> Archive:
        t, history = self._history.count, self._history.snapshot()
        arrays = {
            "mean": self._mean,
            "cov": self._cov,
            "last": self._last,
            "factor": self._factor[: _packed(t)],
            "whitened": self._whitened[:t],
            "distances": self._distances[:t],
            "distance": self._distance,
            "alarm": self._alarm.countdown,
        }
        copies = {name: np.array(value) for name, value in arrays.items()}
        return super().snapshot() | copies | {f"history_{k}": v for k, v in history.items()}

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        super().restore(snapshot)
        for name in ("mean", "cov", "last", "factor", "whitened", "distances"):
            setattr(self, f"_{name}", np.array(snapshot[name]))
        self._distance, self._alarm.countdown = float(snapshot["distance"]), int(snapshot["alarm"])
        self._history.restore(
            {k.removeprefix("history_"): v for k, v in snapshot.items() if k.startswith("history_")}
        )


def _packed(rows: int) -> int:
    """Return the length of so many rows of a lower triangle."""
    return rows * (rows + 1) // 2


@kernel
def _learn(
    t: int,
    y: float,
    variance: float,
    relief: float,
    length: float,
    distances: Array,
    factor: Array,
    whitened: Array,
    last: Array,
    mean: Array,
    cov: Array,
) -> tuple[float, float]:
    """Take sample t, whose row of M is in `factor` and whose μ_φ is in `last`.

    Return the innovation and its variance.
    """
    row, s = factor[t * (t + 1) // 2 :][: t + 1], last[:-1]
    s[-2], s[-1] = _add_relief(row, distances[t], relief, length, distances), y
    # Rounding alone can take the Schur complement of M below zero.
    last[-1] = gamma = max(_whiten(row, factor, whitened, s) + variance, variance)
    row[t] = math.sqrt(gamma)
    for i in range(len(s)):
        whitened[t, i] = s[i] / row[t]

    gain, predicted, uncertainty = _project(s, mean, cov)
    innovation, total = s[-1] - predicted, uncertainty + gamma
    gain /= math.sqrt(total)
    for i in range(len(mean)):
        g = gain[i]
        mean[i] += g * (innovation / math.sqrt(total))
        for j in range(len(mean)):
            cov[i, j] -= g * gain[j]
    return innovation, total


@kernel
def _hand_on_relief(
    t: int,
    distance: float,
    relief: float,
    length: float,
    distances: Array,
    factor: Array,
    whitened: Array,
    mean: Array,
    cov: Array,
) -> None:
    """Replace the last parameter, the relief at the block's start, by the relief here.

    Whitened like a sample, that is sᵀ(parameters) + ȳᵀR⁻¹c + an error of variance γ.
    """
    row, s = np.zeros(t + 1), np.zeros(len(mean) + 1)
    s[-2] = _add_relief(row, distance, relief, length, distances)
    gamma = max(_whiten(row, factor, whitened, s), 0.0)
    cross, predicted, uncertainty = _project(s, mean, cov)
    for i in range(len(mean)):
        cov[-1, i] = cov[i, -1] = cross[i]
    mean[-1], cov[-1, -1] = predicted - s[-1], uncertainty + gamma


@kernel
def _add_relief(
    row: Array, distance: float, relief: float, length: float, distances: Array
) -> float:
    """Add to R's `row` the relief that is new in this block; return the share left of the old."""
    if relief > 0.0:
        for k in range(len(row)):
            then = distances[k] if k < len(row) - 1 else distance
            row[k] -= relief * math.exp((then - distance) / length) * math.expm1(-2 * then / length)
    return math.exp(-distance / length)


@kernel
def _whiten(row: Array, factor: Array, whitened: Array, s: Array) -> float:
    """Turn `row` = [c, r] into [L⁻¹c, r], take from `s` what is foreseen, and return γ."""
    t, explained = len(row) - 1, 0.0
    for i in range(t):
        L = factor[i * (i + 1) // 2 :]
        total = 0.0
        for k in range(i):
            total += L[k] * row[k]
        row[i] = w = (row[i] - total) / L[i]
        explained += w * w
        for j in range(len(s)):
            s[j] -= w * whitened[i, j]
    return float(row[t] - explained)


@kernel
def _project(s: Array, mean: Array, cov: Array) -> tuple[Array, float, float]:
    """Return Σs, sᵀμ and sᵀΣs. An entry of `s` beyond those of `mean` is ignored."""
    cross, predicted, uncertainty = np.empty(len(mean)), 0.0, 0.0
    for i in range(len(mean)):
        total = 0.0
        for j in range(len(mean)):
            total += cov[i, j] * s[j]
        cross[i] = total
        predicted += s[i] * mean[i]
        uncertainty += s[i] * total
    return cross, predicted, max(uncertainty, 0.0)
