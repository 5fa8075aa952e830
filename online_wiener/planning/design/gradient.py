"""The gradient of the expected error by all inputs and initial means, in one reverse pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from online_wiener.core.moments import Moments
from online_wiener.model.trajectories import as_trajectories
from online_wiener.model.wiener import WienerModel, as_model
from online_wiener.planning.design.gradient_cost import PathCost
from online_wiener.planning.design.gradient_path import MeanPath


@dataclass(frozen=True, eq=False)
class ErrorGradient:
    """J and its derivatives, which are arrays for one trajectory and lists of them for several."""

    expected_error: float
    """J."""
    start: Any
    """dJ/dE[x_0], as (n_x,)."""
    inputs: Any
    """dJ/du_t, as (T, n_u)."""


def error_gradient(
    model: WienerModel,
    start: Moments | Sequence[Moments],
    inputs: Any,
    *,
    weight: ArrayLike | None = None,
) -> ErrorGradient:
    """Return the J of `batch_estimate`, with a sample at every time, and its gradient (Section 5).

    The whole gradient costs about as much as J. The basis must be a FourierBasis. With a `weight`
    W (K, K), J is tr(WΣ) for the posterior covariance Σ.
    """
    trajectories = as_trajectories(as_model(model), start, inputs)
    cost, path = PathCost(model, trajectories, weight), MeanPath(model.dynamics, trajectories)
    error, slope = cost(path.means(path.given))
    by_start, by_inputs = path.split(path.pull_back(slope))
    if isinstance(start, Moments):
        return ErrorGradient(error, by_start[0], by_inputs[0])
    return ErrorGradient(error, by_start, by_inputs)
