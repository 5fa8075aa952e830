"""The paper's two baselines: ridge regression that ignores the drift's covariance (Section 3.1)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from scipy.optimize import minimize_scalar

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array, as_number
from online_wiener.filters.affine.statistics.trajectories import (
    DRAWS,
    BasisStatistics,
    mean_path,
    trajectory_statistics,
)
from online_wiener.filters.affine.statistics.waves import second_moment
from online_wiener.model.trajectories import DrivenPath, as_trajectories, taken_samples
from online_wiener.model.wiener import WienerModel, as_model

RidgeMethod = Literal["dls", "mls"]


@dataclass(frozen=True, eq=False)
class RidgeEstimate:
    """The result of `ridge_estimate`: the linear estimator θ̂ = `gain` ȳ, and its error.

    ȳ holds the S samples that were taken, one trajectory after another.

    Attributes:
        coefficients: θ̂, as (K,).
        gain: (Φ̃Φ̃ᵀ + λI)⁻¹ Φ̃, as (K, S).
        expected_error: E‖θ − θ̂‖² under the whole model, including the drift that the regression
            ignores. It can be compared with that of `batch_estimate`.
        penalty: The λ that was used.
    """

    coefficients: Array
    gain: Array
    expected_error: float
    penalty: float


def ridge_estimate(
    model: WienerModel,
    start: Moments | Sequence[Moments],
    inputs: Any,
    y: Any = None,
    *,
    method: RidgeMethod = "mls",
    penalty: float | None = None,
    noise_cov: Any = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> RidgeEstimate:
    """Estimate θ by regularised least squares, the baseline of the paper's Section 3.1.

        θ̂ = argmin ‖ȳ − Φ̃ᵀθ‖² + λ‖θ‖² = (Φ̃Φ̃ᵀ + λI)⁻¹ Φ̃ ȳ.

    Φ̃ has a column for each sample, which stands in for the unknown φ(x_t). The regression treats
    the samples' errors as independent, although drift correlates them, so its expected error is
    never below that of `batch_estimate`.

    Args:
        model: The dynamics, the basis, the prior and the noise. The prior serves only for the
            expected error and the choice of λ.
        start: The mean (n_x,) and covariance of x_0, or a list for several trajectories.
        inputs: (T, n_u), the input of each step, or a list of such.
        y: (T + 1,), the samples in the field's unit, with None for a time with no sample, or a list
            of such. Without `y`, each sample is taken to equal its prior mean.
        method: "dls" (dead-reckoning least squares) uses φ(E x_t) as a column, and "mls" (mean
            least squares) uses E φ(x_t).
        penalty: λ ≥ 0. None chooses the one with the least expected error.
        noise_cov: The covariance of process noise that is correlated in time, as in
            `batch_estimate`.
        draws: The number of simulated paths, for a basis that is not a `FourierBasis`.
        seed: The seed of those paths.

    Returns:
        A `RidgeEstimate`, with the `coefficients`, `gain`, `expected_error` and `penalty`.

    Raises:
        InputError: If an argument is invalid, the state overflows, or the work would not fit in
            memory.

    Example:
        >>> import numpy as np
        >>> import online_wiener as ow
        >>> dynamics = ow.LinearDynamics([[1.0]], [[1.0]], [[0.02]])
        >>> prior = ow.Moments([0, 0], 4 * np.eye(2))
        >>> model = ow.WienerModel(dynamics, ow.FourierBasis([[1.0]]), prior, 0.01)
        >>> y = 3 + 2 * np.cos(0.5 * np.arange(21))  # θ = (3, 1), sampled every 0.5 m
        >>> data = model, ow.Moments([0], [[0]]), np.full((20, 1), 0.5), y
        >>> ridge = ow.ridge_estimate(*data, method="dls", penalty=0.0)
        >>> ridge.coefficients.round(6).tolist()
        [3.0, 1.0]
        >>> ridge.expected_error > ow.batch_estimate(*data).expected_error
        True
    """
    if method not in get_args(RidgeMethod):
        raise InputError(f"method must be one of {get_args(RidgeMethod)}, not {method!r}.")
    if penalty is not None:
        penalty = as_number(penalty, "penalty", least=0.0)
    trajectories = as_trajectories(as_model(model), start, inputs, y)
    statistics = trajectory_statistics(model, trajectories, noise_cov, draws, seed).parts
    ridge = Ridge(model, trajectories, statistics, method)
    penalty = ridge.best_penalty() if penalty is None else penalty
    if y is None:
        samples = np.concatenate([model.prior.mean @ part.phi_bar for part in statistics])
    else:
        samples = taken_samples(trajectories)
    gain = ridge.gain(penalty)
    return RidgeEstimate(gain @ samples, gain, ridge.expected_error(penalty), penalty)


class Ridge:
    """One method's gain and expected error for any penalty λ, from one SVD of the regressors.

    With Φ̃ = U diag(σ) Vᵀ, the gain is U diag(d) Vᵀ, where d = σ / (σ² + λ). With G = E θθᵀ, the
    expected error is

        tr G − 2 Σ d_i (UᵀGΦ̄V)_ii + Σ d_i² (Vᵀ(Φ̄ᵀGΦ̄ + R)V)_ii.

    `statistics` has an entry for each of the `trajectories`.
    """

    def __init__(
        self,
        model: WienerModel,
        trajectories: Sequence[DrivenPath],
        statistics: Sequence[BasisStatistics],
        method: RidgeMethod,
    ) -> None:
        regressors = phi_bar = np.hstack([part.phi_bar for part in statistics])
        if method == "dls" and phi_bar.size:
            means = [mean_path(model, each)[each.sampled] for each in trajectories]
            regressors = model.basis(np.vstack(means)).T
        U, sigma, Vt = np.linalg.svd(regressors, full_matrices=False)
        kept = sigma > sigma.max(initial=0.0) * max(regressors.shape) * np.finfo(float).eps
        self._U, self._sigma, self._Vt = U[:, kept], sigma[kept], Vt[kept]
        G, seen = second_moment(model.prior), self._Vt @ phi_bar.T
        self._constant = np.trace(G)
        self._linear = np.vecdot(seen @ G, self._U.T)
        self._square = np.vecdot(seen @ G, seen)
        ends = np.cumsum([len(part.M) for part in statistics])[:-1]
        for part, rows in zip(statistics, np.split(self._Vt, ends, axis=1), strict=True):
            self._square += np.vecdot(rows @ part.R, rows)

    def gain(self, penalty: float) -> Array:
        """Return (Φ̃Φ̃ᵀ + λI)⁻¹ Φ̃ as (K, S). For λ = 0 that is the pseudo-inverse of Φ̃ᵀ."""
        return np.asarray((self._U * (self._sigma / (self._sigma**2 + penalty))) @ self._Vt)

    def expected_error(self, penalty: float) -> float:
        """Return E‖θ − θ̂‖² for this λ, over the prior, the drift and the noise."""
        d = self._sigma / (self._sigma**2 + penalty)
        return float(self._constant - 2.0 * d @ self._linear + d**2 @ self._square)

    def best_penalty(self) -> float:
        """Return the λ of least expected error, by a grid search and then a local one.

        The grid is needed because the error can have several minima.
        """
        if self._sigma.size == 0:
            return 1.0
        grid = 2.0 * np.log10(self._sigma[0]) + np.arange(-16.0, 6.1, 0.25)
        best = grid[np.argmin([self.expected_error(10.0**power) for power in grid])]
        result = minimize_scalar(
            lambda power: self.expected_error(10.0**power), bounds=(best - 0.25, best + 0.25)
        )
        return float(10.0**result.x)
