"""The steps ahead of an estimator: the state's mean as a function of the inputs, and its drift."""

from functools import cached_property

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.estimators.base import Estimator


class Course:
    """Up to `moves` moves, each of `repeats` steps of `duration` that end in a sample."""

    def __init__(self, estimator: Estimator, moves: int, repeats: int, duration: float) -> None:
        model, now = estimator.model, estimator.step
        dynamics, variance = model.dynamics, model.measurement_variance
        ends = [dynamics.steps, len(variance) - 1 if variance.ndim else None]
        self.moves = min([moves, *((end - now) // repeats for end in ends if end is not None)])
        if self.moves < 1:
            raise InputError("The model's stacks end here, so there is nothing left to plan.")
        if duration != 1.0 and not estimator._is_integrator:
            raise InputError("duration needs A = I. Give stacks of A, B and Q instead.")
        self.samples = S = self.moves * repeats
        self.A, B, Q = (stack[now:] for stack in dynamics.stacked(now + S))
        self.Q, self.variances = duration * Q, model.variances(now + 1 + S)[now + 1 :]
        self.start, self.repeats = estimator.position, repeats
        n_x, n_u = B.shape[1:]
        self.pushes = duration * B.reshape(self.moves, repeats, n_x, n_u).sum(axis=1)
        """For an integrator, how a move's input moves the state."""
        self._free, response = np.empty((S, n_x)), np.zeros((S, n_x, self.moves * n_u))
        x, by_inputs = self.start.mean, response[0].copy()
        for j in range(S):
            x, by_inputs = self.A[j] @ x, self.A[j] @ by_inputs
            by_inputs[:, j // repeats * n_u :][:, :n_u] += duration * B[j]
            self._free[j], response[j] = x, by_inputs
        self._response = response.reshape(S * n_x, -1)

    def means(self, inputs: Array) -> Array:
        """Return the state's mean at each sample, for an input for each move."""
        return self._free + (self._response @ inputs.ravel()).reshape(self._free.shape)

    def pull_back(self, slope: Array) -> Array:
        """Turn a derivative by the means into that by the inputs."""
        return (slope.ravel() @ self._response).reshape(self.moves, -1)

    @cached_property
    def loadings(self) -> Array:
        """The drift at each sample, (S, n_x, (S + 1) n_x), by that of now and each step's noise."""
        S, n_x = self._free.shape
        loadings, current = np.empty((S, n_x, (S + 1) * n_x)), np.eye(n_x, (S + 1) * n_x)
        for j in range(S):
            loadings[j] = current = self.A[j] @ current + np.eye(n_x, (S + 1) * n_x, (j + 1) * n_x)
        return loadings
