"""What an estimator's whole state says about the steps and samples to come.

Write a future sample as level + relief + Re Σ s_n exp(i f_n·E x), with s_n = c_n exp(i f_n·e) and e
the drift. The s_n do not depend on the inputs, so their moments are worked out once for a plan.
Where Aᵀf = f, those of now serve all samples, and later drift is noise. Otherwise each sample has
its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.validation import Array, require_memory


@dataclass(frozen=True, eq=False)
class Steps:
    """S steps to come, as an estimator expects them: x' = A x + B u + offset + w.

    Each array has the step as its first axis, and has the step's duration in it.
    """

    A: Array
    """(S, n_x, n_x)."""
    B: Array
    """(S, n_x, n_u), with any estimated errors of scale and heading."""
    offsets: Array
    """(S, n_x), in the state's units: how far an estimated current carries the vehicle."""
    Q: Array
    """(S, n_x, n_x): the covariance of w."""
    variances: Array
    """(S,), in the field's unit squared: the noise of the sample that ends each step."""

    @cached_property
    def loadings(self) -> Array:
        """The drift at each sample, (S, n_x, (S + 1) n_x), by that of now and each step's noise."""
        S, n_x = self.offsets.shape
        loadings, current = np.empty((S, n_x, (S + 1) * n_x)), np.eye(n_x, (S + 1) * n_x)
        for j in range(S):
            loadings[j] = current = self.A[j] @ current + np.eye(n_x, (S + 1) * n_x, (j + 1) * n_x)
        return loadings

    def require_own_phasors(self, frequencies: int) -> None:
        """Raise if there is no memory to give each sample its own phasors."""
        S = len(self.A)
        what = f"A horizon of {S:,} samples with these dynamics"
        require_memory(40.0 * (frequencies * S) ** 2, what, "Use a shorter one.")


@dataclass(frozen=True, eq=False)
class Outlook:
    """The steps ahead, and the covariances of θ and of v = (level, relief, each Re s, each Im s).

    With N frequencies, v has V = 2 + 2N entries, or 2 + 2NS where each of the S samples has its own
    phasors. Covariances are given the past, in the field's unit squared.
    """

    steps: Steps
    theta: Array
    """(K, K): the covariance of the estimator's `posterior`."""
    cross: Array
    """(K, V): Cov(θ, v)."""
    cov: Array
    """(V, V): Cov(v)."""
    second: Array | None
    """(2N, 2N): E s sᵀ as the estimator takes it, or None where each sample has its own s."""


def real_moments(S: NDArray[np.complex128], H: NDArray[np.complex128]) -> Array:
    """Return the moments of (Re s, Im s), from those of s with s and of s with conj s."""
    return np.asarray(np.block([[(H + S).real, (S - H).imag], [(S + H).imag, (H - S).real]]) / 2)
