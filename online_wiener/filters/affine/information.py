"""Whether trajectories from a set of starts can determine θ (Proposition 4.3)."""

from collections.abc import Sequence

import numpy as np

from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.filters.affine.statistics.trajectories import DRAWS, trajectory_statistics
from online_wiener.model.trajectories import as_trajectories
from online_wiener.model.wiener import WienerModel, as_model


def information_matrix(
    model: WienerModel, start: Moments | Sequence[Moments], *, draws: int = DRAWS, seed: int = 0
) -> Array:
    """Return the information on θ in the first sample of each trajectory (Proposition 4.3).

        Σ_i μ_φ(i) μ_φ(i)ᵀ / R_00(i),

    where μ_φ(i) is the mean of φ(x_0) in trajectory i, and R_00(i) is the variance that the
    uncertain start, the relief and the measurement noise give its first sample.

    Whatever the inputs, the expected error J of the affine estimator is at most K / λ_min, with
    λ_min the least eigenvalue of this matrix. So J goes to zero if λ_min grows without bound as
    trajectories are added. The eigenvector of a small eigenvalue holds the coefficients of a field
    that these starts hardly observe.

    Args:
        model: The dynamics, the basis of K functions, the prior and the noise.
        start: The mean (n_x,) and covariance of x_0, or a list with those of each independent
            trajectory.
        draws: The number of simulated starts, for a basis that is not a `FourierBasis`.
        seed: The seed of those draws.

    Returns:
        A symmetric positive semidefinite matrix (K, K), in the inverse square of the field's unit.

    Raises:
        InputError: If an argument is invalid, or the work would not fit in memory.

    Example:
        Two coefficients cannot be told apart from one place, but can from two:

        >>> import numpy as np
        >>> import online_wiener as ow
        >>> dynamics = ow.LinearDynamics([[1.0]], [[1.0]], [[0.01]])
        >>> prior = ow.Moments([0, 0], np.eye(2))
        >>> model = ow.WienerModel(dynamics, ow.FourierBasis([[1.0]]), prior, 0.5)
        >>> crest, trough = ow.Moments([0], [[0]]), ow.Moments([np.pi], [[0]])
        >>> int(np.linalg.matrix_rank(ow.information_matrix(model, [crest, crest])))
        1
        >>> np.linalg.eigvalsh(ow.information_matrix(model, [crest, trough])).round(6).tolist()
        [4.0, 16.0]
    """
    starts = start if isinstance(start, Sequence) else [start]
    trajectories = as_trajectories(as_model(model), starts, [[]] * len(starts))
    statistics = trajectory_statistics(model, trajectories, None, draws, seed).parts
    whitened = np.hstack([part.phi_bar / np.sqrt(part.R) for part in statistics])
    return np.asarray(whitened @ whitened.T)
