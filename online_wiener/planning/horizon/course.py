"""The mean of the state over the horizon, as an affine function of the inputs."""

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.filters.base import Estimator


class Course:
    """The next `moves` moves of `estimator`, each of which holds one input for `repeats` steps.

    Every step lasts `duration` and ends in a sample, so there are S = moves × repeats `samples`.
    There are fewer moves if the model's time-varying matrices end sooner. Raises InputError if they
    leave no room for one.
    """

    def __init__(self, estimator: Estimator, moves: int, repeats: int, duration: float) -> None:
        variance, now = estimator.model.measurement_variance, estimator.step
        ends = [estimator.model.dynamics.steps, len(variance) - 1 if variance.ndim else None]
        self.moves = min([moves, *((end - now) // repeats for end in ends if end is not None)])
        if self.moves < 1:
            raise InputError("The model's stacks end here, so there is nothing left to plan.")
        self.samples = S = self.moves * repeats
        self.outlook = estimator.outlook(S, duration=duration)
        self.start, self.repeats = estimator.position, repeats
        steps = self.outlook.steps
        n_x, n_u = steps.B.shape[1:]
        self.pushes = steps.B.reshape(self.moves, repeats, n_x, n_u).sum(axis=1)
        """(moves, n_x, n_u): for an integrator, the matrix by which each move's input moves the
        state."""
        self.offsets = steps.offsets.reshape(self.moves, repeats, n_x).sum(axis=1)
        """(moves, n_x): for an integrator, how far a current carries the state in each move."""
        self._free, response = np.empty((S, n_x)), np.zeros((S, n_x, self.moves * n_u))
        x, by_inputs = self.start.mean, response[0].copy()
        for j, (A, B, offset) in enumerate(zip(steps.A, steps.B, steps.offsets, strict=True)):
            x, by_inputs = A @ x + offset, A @ by_inputs
            by_inputs[:, j // repeats * n_u :][:, :n_u] += B
            self._free[j], response[j] = x, by_inputs
        self._response = response.reshape(S * n_x, -1)

    def means(self, inputs: Array) -> Array:
        """Return the state's mean (S, n_x) at each sample, for `inputs` (moves, n_u)."""
        return self._free + (self._response @ inputs.ravel()).reshape(self._free.shape)

    def pull_back(self, slope: Array) -> Array:
        """Turn a derivative (S, n_x) by the means into that by the inputs, (moves, n_u)."""
        return (slope.ravel() @ self._response).reshape(self.moves, -1)
