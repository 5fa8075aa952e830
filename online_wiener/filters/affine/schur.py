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
from online_wiener.filters.affine.drift_alarm import DriftAlarm
from online_wiener.filters.affine.statistics.history import with_room
from online_wiener.filters.affine.statistics.trajectories import new_history
from online_wiener.filters.affine.statistics.waves import Waves
from online_wiener.filters.base import Estimator
from online_wiener.filters.outlook import Outlook, Steps
from online_wiener.filters.phasors import phasor_sources
from online_wiener.model.wiener import WienerModel, as_model

MAX_SAMPLES = 10_000
"""The default limit on the samples of one block, at which R's factor takes 400 MB. The memory, and
the time for each further sample, grow with the square of the count."""

THETA, BLOCK_RELIEF = slice(None, -1), -1
"""Parts of the estimated parameters: θ, and then the relief at the start of the block."""
S_OF_THETA, GAMMA = slice(None, -3), -1
"""Parts of the last sample's record, which is its row followed by γ: the vector s, and γ."""
RELIEF_SHARE, Y_ENTRY = -2, -1
"""The end of a sample's row, after its K entries for θ: BLOCK_RELIEF's weight, and the sample."""

_WAYS_OUT = (
    "Give a position fix, start a new trajectory, or use the streaming or tracking estimator, "
    "whose cost does not grow."
)


class SchurEstimator(Estimator):
    """The best affine estimate of θ after every sample, for any linear dynamics.

    It equals `batch_estimate` (Theorem 3.2) on the samples so far, and follows the recursion in the
    proof of Corollary 3.5. Let R be the covariance that drift, relief and noise give the past
    samples ȳ, and let the columns of Φ̄ be their means of φ. A new sample y, whose mean of φ is
    μ_φ, extends R by a column c and a diagonal entry r. With

        γ = r − cᵀR⁻¹c    (the Schur complement)    and    s = μ_φ − Φ̄R⁻¹c,

    the decorrelated sample y − ȳᵀR⁻¹c measures sᵀθ with an error of variance γ that is uncorrelated
    with all earlier errors. So θ takes a scalar Kalman update. R is kept as its Cholesky factor,
    which grows by a row, and sample t costs O(tK² + t²). Where Aᵀf = f for every frequency f,
    `StreamingEstimator` gives the same estimate at a constant cost.

    A fix or a new trajectory starts a new diagonal block of R, and frees the old one. The relief at
    the start of a block is estimated as one more parameter beside θ, and R holds only the relief
    that is new since then. Samples do not correct the position.

    Drive it with `predict`, `update`, `fix` and `new_trajectory`, and read `posterior` or `field`.
    `update` issues a `DriftWarning` once drift has made further samples nearly useless. A copy or a
    pickle continues bit for bit, independently of the original.

    Args:
        model: A model with a `FourierBasis`. Uniform and Laplace noise need A_tᵀ f = f.
        start: The mean (n_x,) and covariance of the initial state.
        max_samples: The most samples in one block. Beyond it, `update` raises InputError. The
            default bounds R's factor at 400 MB.

    Raises:
        InputError: If an argument is invalid, the basis or the noise is not supported, or the basis
            is too large for the memory.

    Example:
        The state decays towards its input, which is not an integrator:

        >>> import numpy as np
        >>> import online_wiener as ow
        >>> dynamics = ow.LinearDynamics(A=[[0.5]], B=[[1.0]], Q=[[1e-4]])
        >>> prior = ow.Moments([0, 0], 4 * np.eye(2))
        >>> model = ow.WienerModel(dynamics, ow.FourierBasis([[1.0]]), prior, 0.01)
        >>> estimator, x = ow.SchurEstimator(model, ow.Moments([0], [[0]])), 0.0
        >>> for u in np.linspace(0, 3, 20):
        ...     x = 0.5 * x + u
        ...     estimator.predict([u])
        ...     used = estimator.update(3 + 2 * np.cos(x))  # θ = (3, 1)
        >>> estimator.posterior.mean.round(2).tolist()
        [3.0, 1.0]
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
        self._last = np.append(np.zeros(basis.size + 2), math.inf)
        self._new_trajectory(start)

    @property
    def posterior(self) -> Moments:
        """The estimate θ̂ (K,) and the covariance (K, K) of its error, given all samples so far."""
        return trusted_moments(self._mean[THETA].copy(), self._cov[THETA, THETA].copy())

    @property
    def position(self) -> Moments:
        """The mean (n_x,) and covariance of x_t by dead reckoning. Samples do not correct it."""
        return trusted_moments(self._history.mean.copy(), self._history.cov.copy())

    @property
    def expected_error(self) -> float:
        """J = E‖θ − θ̂‖², the trace of the posterior covariance."""
        return float(self._cov.diagonal()[THETA].sum())

    @property
    def R_inverse(self) -> Array:
        """R⁻¹ (t, t) of the t samples in the present block. Each reading costs O(t³)."""
        L = self._unpacked_factor()
        return np.asarray(cho_solve((L, True), np.eye(len(L)))) if len(L) else L

    @property
    def s(self) -> Array:
        """The last sample's regressor s = μ_φ − Φ̄R⁻¹c, as (K,), or zeros before the first."""
        return self._last[S_OF_THETA].copy()

    @property
    def gamma(self) -> float:
        """The last sample's γ = r − cᵀR⁻¹c in the field's unit squared, or infinity before one."""
        return float(self._last[GAMMA])

    def _predict(self, A: Array, B: Array, u: Array, Q: Array, duration: float) -> None:
        self._distance += self._history.step(A, B, u, Q, duration)

    def _update(self, y: float, variance: float) -> bool:
        self.require_room()
        t = self._history.count
        if self._alarm.due():
            self._alarm.check(self._history.attenuation)
        self._last[S_OF_THETA] = self._history.append(self._factor[_packed(t) : _packed(t + 1)])
        self._distances[t] = self._distance
        self.innovation = _learn(
            t, y, variance, *self._relief, self._distances, self._factor, self._whitened,
            self._last, self._mean, self._cov,
        )  # fmt: skip
        return True

    def _fix(self, position: Moments) -> bool:
        if self.model.relief.std > 0.0:
            _hand_on_relief(
                self._history.count, self._distance, *self._relief, self._distances, self._factor,
                self._whitened, self._mean, self._cov,
            )  # fmt: skip
        self._new_block(position)
        return True

    def _new_trajectory(self, start: Moments) -> None:
        self._mean[BLOCK_RELIEF] = self._cov[BLOCK_RELIEF] = self._cov[:, BLOCK_RELIEF] = 0.0
        self._cov[BLOCK_RELIEF, BLOCK_RELIEF] = self.model.relief.std**2
        self._alarm.reset()
        self._new_block(start)

    def _new_block(self, start: Moments) -> None:
        self._history.restart(start)
        self._distance = 0.0  # travelled since the block began
        self._distances, self._factor = np.zeros(1), np.zeros(1)
        self._whitened = np.zeros((1, len(self._mean) + 1))  # L⁻¹ [Φ̄ᵀ, the relief's share, ȳ]

    def require_room(self) -> None:
        """Make room for one more sample, without changing the estimate.

        Raises:
            InputError: If the block has reached `max_samples`, or would not fit in memory.
        """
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
        """Decorrelate v from the past samples, as an update does with a new sample.

        Like a sample, v is linear in the parameters, plus noise that is correlated with theirs.
        """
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
        linear[0, 0], linear[1, BLOCK_RELIEF] = 1.0, np.exp(-now / length)
        cov = block_diag(0.0, relief[-1], own)
        if t:
            shared = np.column_stack([np.zeros(t), relief[:-1], past.real, past.imag])
            L = self._unpacked_factor()
            whitened = solve_triangular(L, shared, lower=True, check_finite=False)
            linear -= whitened.T @ self._whitened[:t, :Y_ENTRY]
            cov -= whitened.T @ whitened
        cross = self._cov @ linear.T
        return Outlook(steps, self._cov[:K, :K].copy(), cross[:K], cov + linear @ cross, second)

    def snapshot(self) -> Archive:
        """Return copies of all that changes, as named arrays. They grow as t² within a block."""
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
        """Replace the state, so as to continue bit for bit from a snapshot.

        Args:
            snapshot: The result of `snapshot` on an estimator built with the same arguments.
        """
        super().restore(snapshot)
        for name in ("mean", "cov", "last", "factor", "whitened", "distances"):
            setattr(self, f"_{name}", np.array(snapshot[name]))
        self._distance, self._alarm.countdown = float(snapshot["distance"]), int(snapshot["alarm"])
        self._history.restore(
            {k.removeprefix("history_"): v for k, v in snapshot.items() if k.startswith("history_")}
        )


def _packed(rows: int) -> int:
    """Return the number of entries in the first `rows` rows of a lower triangle."""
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
    """Extend R's factor by sample t, and apply its Kalman update to `mean` and `cov`.

    On entry, row t of the packed `factor` holds the sample's row of M, and `last` starts with its
    μ_φ. `relief` is a variance. Return the innovation and its variance.
    """
    row, s = factor[t * (t + 1) // 2 :][: t + 1], last[:GAMMA]
    s[RELIEF_SHARE], s[Y_ENTRY] = _add_relief(row, distances[t], relief, length, distances), y
    # Rounding alone can take the Schur complement of M below zero.
    last[GAMMA] = gamma = max(_whiten(row, factor, whitened, s) + variance, variance)
    row[t] = math.sqrt(gamma)
    for i in range(len(s)):
        whitened[t, i] = s[i] / row[t]

    gain, predicted, uncertainty = _project(s, mean, cov)
    innovation, total = s[Y_ENTRY] - predicted, uncertainty + gamma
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
    """Replace the last parameter, the relief at the block's start, by the relief at `distance`.

    Decorrelated like a sample, the new one is sᵀ(parameters) + ȳᵀR⁻¹c + an error of variance γ.
    """
    row, s = np.zeros(t + 1), np.zeros(len(mean) + 1)
    s[RELIEF_SHARE] = _add_relief(row, distance, relief, length, distances)
    gamma = max(_whiten(row, factor, whitened, s), 0.0)
    cross, predicted, uncertainty = _project(s, mean, cov)
    for i in range(len(mean)):
        cov[BLOCK_RELIEF, i] = cov[i, BLOCK_RELIEF] = cross[i]
    mean[BLOCK_RELIEF] = predicted - s[Y_ENTRY]
    cov[BLOCK_RELIEF, BLOCK_RELIEF] = uncertainty + gamma


@kernel
def _add_relief(
    row: Array, distance: float, relief: float, length: float, distances: Array
) -> float:
    """Add to R's `row` the covariance of the relief that is new in this block.

    Return the factor by which the relief at the block's start has decayed over `distance`.
    """
    if relief > 0.0:
        for k in range(len(row)):
            then = distances[k] if k < len(row) - 1 else distance
            row[k] -= relief * math.exp((then - distance) / length) * math.expm1(-2 * then / length)
    return math.exp(-distance / length)


@kernel
def _whiten(row: Array, factor: Array, whitened: Array, s: Array) -> float:
    """Turn `row` = [c, r] into [L⁻¹c, r], take from `s` what the past predicts, and return γ."""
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
