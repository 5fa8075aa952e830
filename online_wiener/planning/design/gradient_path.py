"""The mean path as a linear function of the paper's ū, and that function's transpose."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.compiled import kernel
from online_wiener.core.errors import InputError
from online_wiener.core.validation import LARGEST, Array, Indices
from online_wiener.filters.affine.statistics.history import OVERFLOW
from online_wiener.model.dynamics import LinearDynamics
from online_wiener.model.trajectories import DrivenPath


class MeanPath:
    """The mean path E x̄ = ĀB̄ū of one or more trajectories.

    The vector ū holds each trajectory's initial mean E x_0 and then its inputs, all laid end to
    end. The path has S states: T + 1 for each trajectory of T inputs.
    """

    def __init__(self, dynamics: LinearDynamics, trajectories: Sequence[DrivenPath]) -> None:
        self._sizes = dynamics.state_size, dynamics.input_size
        self._steps = np.array([len(trajectory.inputs) for trajectory in trajectories], np.intp)
        self._A, self._B = (m.copy() for m in dynamics.stacked(int(self._steps.max()))[:2])
        self.given = self.join(
            [trajectory.start.mean for trajectory in trajectories],
            [trajectory.inputs for trajectory in trajectories],
        )
        """The ū of `trajectories`."""

    def join(self, starts: Sequence[ArrayLike], inputs: Sequence[ArrayLike]) -> Array:
        """Return ū from each trajectory's E x_0 (n_x,) and inputs (T, n_u), which are broadcast."""
        (n_x, n_u), parts = self._sizes, []
        for steps, start, u in zip(self._steps, starts, inputs, strict=True):
            parts += [np.broadcast_to(start, n_x), np.broadcast_to(u, (steps, n_u)).ravel()]
        return np.concatenate(parts, dtype=np.float64)

    def split(self, u_bar: Array) -> tuple[list[Array], list[Array]]:
        """Return the list of initial means and the list of inputs in ū: the inverse of `join`."""
        n_x, n_u = self._sizes
        parts = np.split(u_bar.copy(), np.cumsum(n_x + n_u * self._steps)[:-1])
        inputs = [part[n_x:].reshape(T, n_u) for part, T in zip(parts, self._steps, strict=True)]
        return [part[:n_x] for part in parts], inputs

    def means(self, u_bar: Array) -> Array:
        """Return the mean states (S, n_x). Raises InputError if unstable dynamics overflow."""
        means = _forward(self._A, self._B, self._steps, u_bar)
        if not np.abs(means).max() < LARGEST:
            raise InputError(OVERFLOW)
        return means

    def waypoints(self, u_bar: Array) -> list[Array]:
        """Return the mean states (T + 1, n_x) of each trajectory."""
        return np.split(self.means(u_bar), np.cumsum(self._steps + 1)[:-1])

    def pull_back(self, slope: Array) -> Array:
        """Turn a derivative (S, n_x) by the means into that by ū. `slope` is overwritten."""
        return _backward(self._A, self._B, self._steps, slope, len(self.given))


@kernel
def _forward(A: Array, B: Array, steps: Indices, u_bar: Array) -> Array:
    """Run x' = A x + B u along each trajectory."""
    _, n_x, n_u = B.shape
    x, row, entry = np.zeros((steps.sum() + len(steps), n_x)), 0, 0
    for T in steps:
        for i in range(n_x):
            x[row, i] = u_bar[entry + i]
        row, entry = row + 1, entry + n_x
        for t in range(T):
            for i in range(n_x):
                for j in range(n_x):
                    x[row, i] += A[t, i, j] * x[row - 1, j]
                for j in range(n_u):
                    x[row, i] += B[t, i, j] * u_bar[entry + j]
            row, entry = row + 1, entry + n_u
    return x


@kernel
def _backward(A: Array, B: Array, steps: Indices, slope: Array, size: int) -> Array:
    """Run the adjoint of `_forward`, from the last state of the last trajectory to the first."""
    _, n_x, n_u = B.shape
    gradient, row, entry = np.zeros(size), len(slope), size
    for T in steps[::-1]:
        for t in range(T - 1, -1, -1):
            row, entry = row - 1, entry - n_u
            for i in range(n_x):
                for j in range(n_x):
                    slope[row - 1, j] += A[t, i, j] * slope[row, i]
                for j in range(n_u):
                    gradient[entry + j] += B[t, i, j] * slope[row, i]
        row, entry = row - 1, entry - n_x
        for i in range(n_x):
            gradient[entry + i] = slope[row, i]
    return gradient
