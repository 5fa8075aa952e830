"""Losses ρ(s) of a squared residual s, in units of its variance. Each rises from ρ(0) = 0."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from online_wiener.core.validation import Array


class Loss(Protocol):
    """Twice the negative log density of a residual."""

    def __call__(self, squares: Array) -> Array:
        """Return ρ(s)."""

    def slope(self, squares: Array) -> Array:
        """Return ρ′(s), by which a step multiplies the residual's weight."""


class Squared(Loss):
    """Gaussian noise."""

    def __call__(self, squares: Array) -> Array:
        return squares

    def slope(self, squares: Array) -> Array:
        return np.ones(len(squares))


@dataclass(frozen=True)
class Student(Loss):
    """Student's t with these `degrees` of freedom. A large residual still pulls, but weakly."""

    degrees: float

    def __call__(self, squares: Array) -> Array:
        return np.asarray((self.degrees + 1.0) * np.log1p(squares / self.degrees))

    def slope(self, squares: Array) -> Array:
        return (self.degrees + 1.0) / (self.degrees + squares)


@dataclass(frozen=True, eq=False)
class Arctangent(Loss):
    """Gaussian well within the squares `limit` (n,), and level far beyond them."""

    limit: Array

    def __call__(self, squares: Array) -> Array:
        return np.asarray(self.limit * np.arctan(squares / self.limit))

    def slope(self, squares: Array) -> Array:
        return np.asarray(1.0 / (1.0 + np.square(squares / self.limit)))
