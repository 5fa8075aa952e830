"""The record of a trajectory's past samples, from which M is computed one row at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.compiled import kernel
from online_wiener.core.errors import InputError
from online_wiener.core.files import Archive
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.filters.affine.statistics.waves import Complex, Waves
from online_wiener.filters.outlook import Steps

OVERFLOW = (
    "The state's mean or covariance overflows: the dynamics are unstable, or an input is huge. "
    "Use shorter trajectories."
)


class DriftAhead(NamedTuple):
    """The effect of drift on the phasors s of an `Outlook`.

    The phasors come in blocks of N: one block that serves all future samples, or one for each.
    """

    fades: Array
    """(blocks, N): the attenuation E exp(i f_n·e)."""
    own: Array
    """(2 blocks N, 2 blocks N): the covariance that drift adds to (Re s, Im s)."""
    past: Complex
    """(samples, blocks N): the covariance that drift adds between each past sample and s."""
    second: Array | None
    """(2N, 2N): the second moments of (Re s, Im s), or None if each sample has its own block."""


class History(ABC):
    """The state's present `mean` and `cov`, and a record of the `count` samples since the start.

    Call `step` for each move and `append` for each sample. A subclass decides what is recorded.
    """

    _STATE: ClassVar[tuple[str, ...]]
    """The names of a subclass's arrays that change, other than `_records`. Checkpoints store them.
    """

    def __init__(self, waves: Waves, start: Moments) -> None:
        self.waves = waves
        self.restart(start)

    def restart(self, start: Moments) -> None:
        """Forget all samples, and go on from `start`."""
        self.mean, self.cov = start.mean.copy(), start.cov.copy()
        self.count = 0
        self._records = self._restart(start.cov)

    def step(self, A: Array, B: Array, u: Array, Q: Array, duration: float) -> float:
        """Move to x' = A x + duration B u + w, and return the distance that the mean moved.

        Cov(w) is `duration` Q. Raises InputError, with nothing changed, if the moments overflow.
        """
        mean, cov = np.empty_like(self.mean), np.empty_like(self.cov)
        distance = _advance(A, B, u, Q, duration, self.mean, self.cov, mean, cov)
        if not math.isfinite(distance):
            raise InputError(OVERFLOW)
        self._step(A, Q, duration)
        self.mean, self.cov = mean, cov
        return distance

    def append(self, row: Array) -> Array:
        """Record a sample at the present state, and return its μ_φ (K,).

        Its row of M, with an entry for each earlier sample and then its own, is written to `row`.
        """
        self._records = with_room(self._records, self._rows(self.count + 1))
        phasors = self.waves.phasors(self.mean)
        self._append(phasors, row)
        self.count += 1
        return self.waves.mean_basis(phasors, self.attenuation)

    def snapshot(self) -> Archive:
        """Return copies of all that changes."""
        arrays = {name: getattr(self, name).copy() for name in ("mean", "cov", *self._STATE)}
        records = self._records[: self._rows(self.count)].copy()
        return arrays | {"count": np.array(self.count), "records": records}

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        """Continue from the `snapshot` of a history of the same model."""
        for name in ("mean", "cov", *self._STATE):
            setattr(self, name, np.array(snapshot[name]))
        self.count, self._records = int(snapshot["count"]), np.array(snapshot["records"])

    @property
    @abstractmethod
    def attenuation(self) -> Array:
        """E exp(i f_n·e) now, for each of the N frequencies."""

    @abstractmethod
    def drift_ahead(self, steps: Steps) -> DriftAhead:
        """Return what drift does to the phasors of the samples that end `steps`."""

    @abstractmethod
    def _restart(self, cov: Array) -> Array:
        """Take `cov` as the drift so far, and return empty records."""

    @abstractmethod
    def _rows(self, samples: int) -> int:
        """Return how many rows of the records this number of samples fills."""

    @abstractmethod
    def _step(self, A: Array, Q: Array, duration: float) -> None: ...

    @abstractmethod
    def _append(self, phasors: NDArray[np.complex128], row: Array) -> None: ...


def with_room(array: Array, rows: int) -> Array:
    """Return `array` if it has at least `rows` rows, or else a longer copy padded with zeros."""
    if rows <= len(array):
        return array
    longer = np.zeros((max(rows, 2 * len(array)), *array.shape[1:]))
    longer[: len(array)] = array
    return longer


@kernel
def _advance(
    A: Array,
    B: Array,
    u: Array,
    Q: Array,
    duration: float,
    mean: Array,
    cov: Array,
    new_mean: Array,
    new_cov: Array,
) -> float:
    """Write the next moments; return the length of the move, or infinity after an overflow."""
    n, square, trace = len(mean), 0.0, 0.0
    for i in range(n):
        total = 0.0
        for j in range(len(u)):
            total += duration * B[i, j] * u[j]
        for j in range(n):
            total += A[i, j] * mean[j]
        new_mean[i] = total
        square += (total - mean[i]) ** 2
        for j in range(i + 1):
            total = duration * Q[i, j]
            for k in range(n):
                for l in range(n):
                    total += A[i, k] * cov[k, l] * A[j, l]
            new_cov[i, j] = new_cov[j, i] = total
        trace += new_cov[i, i]
    return math.sqrt(square) if trace < 1e200 else math.inf
