"""The paper's two baselines: ridge regression that ignores the drift's covariance (Section 3.1)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from scipy.optimize import minimize_scalar

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array, as_number
from online_wiener.estimators.affine.statistics.trajectories import (
    DRAWS,
    BasisStatistics,
    trajectory_statistics,
)
from online_wiener.estimators.affine.statistics.waves import second_moment
from online_wiener.model.trajectories import as_trajectories
from online_wiener.model.wiener import WienerModel, as_model

RidgeMethod = Literal["dls", "mls"]


@dataclass(frozen=True, eq=False)
class RidgeEstimate:
    """θ̂ = `gain` ȳ, where ȳ holds the samples taken, one trajectory after another."""

    coefficients: Array
    """θ̂."""
    gain: Array
    """(Φ̃Φ̃ᵀ + λI)⁻¹ Φ̃."""
    expected_error: float
    """E‖θ − θ̂‖² under the model, drift included."""
    penalty: float
    """λ."""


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
    """Minimise ‖ȳ − Φ̃ᵀθ‖² + λ‖θ‖², where a column of Φ̃ is φ(E x_t) ("dls") or E φ(x_t) ("mls").

    `penalty` is λ; None means the one of least expected error. The other arguments are those of
    `batch_estimate`, and with no `y` the samples are taken at their means.
    """
    if method not in get_args(RidgeMethod):
        raise InputError(f"method must be one of {get_args(RidgeMethod)}, not {method!r}.")
    if penalty is not None:
        penalty = as_number(penalty, "penalty", least=0.0)
    trajectories = as_trajectories(as_model(model), start, inputs, y)
    statistics = trajectory_statistics(model, trajectories, noise_cov, draws, seed)
    ridge = Ridge(model, statistics, method)
    penalty = ridge.best_penalty() if penalty is None else penalty
    if y is None:
        samples = np.concatenate([model.prior.mean @ part.phi_bar for part in statistics])
    else:
        samples = np.concatenate([t.samples[t.sampled] for t in trajectories])
    gain = ridge.gain(penalty)
    return RidgeEstimate(gain @ samples, gain, ridge.expected_error(penalty), penalty)


class Ridge:
    """One method's gain and expected error for every λ, from one SVD.

    With Φ̃ = U diag(σ) Vᵀ the gain is U diag(d) Vᵀ, d = σ / (σ² + λ), and with G = E θθᵀ the error
    is tr G − 2 Σ d_i (UᵀGΦ̄V)_ii + Σ d_i² (Vᵀ(Φ̄ᵀGΦ̄ + R)V)_ii.
    """

    def __init__(
        self, model: WienerModel, statistics: Sequence[BasisStatistics], method: RidgeMethod
    ) -> None:
        regressors = phi_bar = np.hstack([part.phi_bar for part in statistics])
        if method == "dls" and phi_bar.size:
            regressors = model.basis(np.vstack([part._means for part in statistics])).T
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
        """Return (Φ̃Φ̃ᵀ + λI)⁻¹ Φ̃, which for λ = 0 is the pseudo-inverse."""
        return np.asarray((self._U * (self._sigma / (self._sigma**2 + penalty))) @ self._Vt)

    def expected_error(self, penalty: float) -> float:
        """Return E‖θ − θ̂‖²."""
        d = self._sigma / (self._sigma**2 + penalty)
        return float(self._constant - 2.0 * d @ self._linear + d**2 @ self._square)

    def best_penalty(self) -> float:
        """Return the λ of least expected error. Minima may be several, so a grid comes first."""
        if self._sigma.size == 0:
            return 1.0
        grid = 2.0 * np.log10(self._sigma[0]) + np.arange(-16.0, 6.1, 0.25)
        best = grid[np.argmin([self.expected_error(10.0**power) for power in grid])]
        result = minimize_scalar(
            lambda power: self.expected_error(10.0**power), bounds=(best - 0.25, best + 0.25)
        )
        return float(10.0**result.x)
