"""What an estimator tells a planner about the steps and samples to come.

A future sample can be written as level + relief + Re Σ s_n exp(i f_n·E x). The phasor s_n = c_n
exp(i f_n·e) is the complex amplitude c_n of wave n, rotated by the drift e = x − E x. The inputs
change E x but not the phasors, so a planner needs their moments only once for all the plans that it
compares.

Where Aᵀf = f, the present phasors serve for all future samples, and later drift acts as noise. With
other dynamics each future sample has phasors of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.validation import Array, require_memory


@dataclass(frozen=True, eq=False)
class Steps:
    """The next S steps, as an estimator expects them: x' = A x + B u + offset + w.

    The first axis of each array is the step. B, `offsets` and Q include the step's duration.
    """

    A: Array
    """(S, n_x, n_x): the state transition matrices."""
    B: Array
    """(S, n_x, n_u): the input matrices, with any estimated errors of scale and heading."""
    offsets: Array
    """(S, n_x), in the state's units: how far an estimated current carries the vehicle."""
    Q: Array
    """(S, n_x, n_x), in the state's units squared: the covariance of w."""
    variances: Array
    """(S,), in the field's unit squared: the noise variance of the sample after each step."""

    @cached_property
    def loadings(self) -> Array:
        """The matrices (S, n_x, (S + 1) n_x) that give the drift at each sample.

        Each multiplies the vector [e; w_1; ...; w_S] of the present drift and each step's noise.
        """
        S, n_x = self.offsets.shape
        loadings, current = np.empty((S, n_x, (S + 1) * n_x)), np.eye(n_x, (S + 1) * n_x)
        for j in range(S):
            loadings[j] = current = self.A[j] @ current + np.eye(n_x, (S + 1) * n_x, (j + 1) * n_x)
        return loadings

    def require_own_phasors(self, frequencies: int) -> None:
        """Raise InputError unless there is memory for this many phasors at each of the samples."""
        S = len(self.A)
        what = f"A horizon of {S:,} samples with these dynamics"
        require_memory(40.0 * (frequencies * S) ** 2, what, "Use a shorter one.")


@dataclass(frozen=True, eq=False)
class Outlook:
    """The steps ahead, and the joint covariance of θ and of all that future samples depend on.

    Those samples are linear in v = (level, relief, each Re s, each Im s), where s are the phasors.
    With N frequencies, v has V = 2 + 2N entries, or 2 + 2NS where each of the S samples has its own
    phasors. The covariances are conditional on the past samples, in the field's unit squared.
    """

    steps: Steps
    """The motion and the measurement noise of the S steps."""
    theta: Array
    """(K, K): the covariance of the estimator's `posterior`."""
    cross: Array
    """(K, V): Cov(θ, v)."""
    cov: Array
    """(V, V): Cov(v)."""
    second: Array | None
    """(2N, 2N): the second moments of (Re s, Im s), which set the noise that later drift adds. It
    is None where each sample has its own phasors."""


def real_moments(S: NDArray[np.complex128], H: NDArray[np.complex128]) -> Array:
    """Return the moments (2N, 2N) of (Re s, Im s), from S = E s sᵀ and H = E s sᴴ, each (N, N)."""
    return np.asarray(np.block([[(H + S).real, (S - H).imag], [(S + H).imag, (H - S).real]]) / 2)
