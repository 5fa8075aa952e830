"""Whether a set of starts can ever pin θ down (Proposition 4.3)."""

from collections.abc import Sequence

import numpy as np

from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.estimators.affine.statistics.trajectories import DRAWS, trajectory_statistics
from online_wiener.model.trajectories import as_trajectories
from online_wiener.model.wiener import WienerModel, as_model


def information_matrix(
    model: WienerModel, start: Moments | Sequence[Moments], *, draws: int = DRAWS, seed: int = 0
) -> Array:
    """Return Σ_i μ_φ(i) μ_φ(i)ᵀ / R_00(i), over the first samples of independent trajectories.

    Whatever the inputs, J ≤ K / λ_min of this matrix, so J goes to zero if λ_min grows without
    bound. The eigenvector of a small eigenvalue is a field that these starts do not see.
    `draws` and `seed` are those of `batch_estimate`.
    """
    starts = start if isinstance(start, Sequence) else [start]
    trajectories = as_trajectories(as_model(model), starts, [[]] * len(starts))
    statistics = trajectory_statistics(model, trajectories, None, draws, seed)
    whitened = np.hstack([part.phi_bar / np.sqrt(part.R) for part in statistics])
    return np.asarray(whitened @ whitened.T)
