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
    """The expected error and its derivatives, as `error_gradient` returns them.

    For several trajectories, `start` and `inputs` are lists with an array for each.

    Attributes:
        expected_error: J, in the field's unit squared.
        start: dJ/dE[x_0], the derivative by the mean of the initial state, (n_x,).
        inputs: dJ/du_t, the derivative by each input, (T, n_u).

    Example:
        >>> import numpy as np
        >>> import online_wiener as ow
        >>> model = ow.survey_model(ow.Settings(region=(0, 50, 0, 50), size=9, drift=0.05))
        >>> start = ow.Moments([5.0, 5.0], 0.01 * np.eye(2))
        >>> gradient = ow.error_gradient(model, [start, start], [np.ones((4, 2)), np.ones((2, 2))])
        >>> [each.shape for each in gradient.inputs], gradient.start[0].shape
        ([(4, 2), (2, 2)], (2,))
    """

    expected_error: float
    start: Any
    inputs: Any


def error_gradient(
    model: WienerModel,
    start: Moments | Sequence[Moments],
    inputs: Any,
    *,
    weight: ArrayLike | None = None,
) -> ErrorGradient:
    """Return the expected error of the paper's estimator, and its gradient (Section 5).

    The error is J = E‖θ − θ̂‖² = tr Σ, as `batch_estimate` gives it with a sample at each of the T
    + 1 times. It does not depend on the samples' values. With the gain Ψ, the mean basis Φ̄ and the
    covariance R of the samples' noise, which includes that from drift,

        dJ = tr(ΨᵀWΨ dR) − 2 tr(ΨᵀWΣ dΦ̄).

    One reverse pass gives the derivative by every input, at about the cost of J itself: O(T³).

    Args:
        model: The model, whose basis must be a `FourierBasis`.
        start: The mean (n_x,) and covariance of the initial state, or a list of them for several
            independent trajectories.
        inputs: The inputs (T, n_u), or a list with such an array for each trajectory.
        weight: A positive semidefinite matrix W, (K, K). With it, J is tr(WΣ). The default is the
            identity.

    Returns:
        An `ErrorGradient`, with J as `expected_error` and its derivatives as `start` and `inputs`.

    Raises:
        InputError: If an argument has the wrong type or shape, the basis is no `FourierBasis`, the
            state overflows, or the work would need over half of the machine's memory.

    Example:
        The derivative agrees with a finite difference.

        >>> import numpy as np
        >>> import online_wiener as ow
        >>> model = ow.survey_model(ow.Settings(region=(0, 50, 0, 50), size=9, drift=0.05))
        >>> start, inputs = ow.Moments([5.0, 5.0], 0.01 * np.eye(2)), np.full((6, 2), 3.0)
        >>> gradient = ow.error_gradient(model, start, inputs)
        >>> inputs[2, 0] += 1e-5
        >>> nudged = ow.batch_estimate(model, start, inputs).expected_error
        >>> round(float((nudged - gradient.expected_error) / 1e-5 / gradient.inputs[2, 0]), 2)
        1.0
    """
    trajectories = as_trajectories(as_model(model), start, inputs)
    cost, path = PathCost(model, trajectories, weight), MeanPath(model.dynamics, trajectories)
    error, slope = cost(path.means(path.given))
    by_start, by_inputs = path.split(path.pull_back(slope))
    if isinstance(start, Moments):
        return ErrorGradient(error, by_start[0], by_inputs[0])
    return ErrorGradient(error, by_start, by_inputs)
