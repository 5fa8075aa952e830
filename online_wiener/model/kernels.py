"""Stationary covariance kernels of a field in the plane, each with unit variance."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyval

from online_wiener.core.validation import Array

KernelName = Literal["matern12", "matern32", "matern52", "squared_exponential"]


@dataclass(frozen=True)
class Kernel(ABC):
    """How the field at two places is correlated. A frequency is in radians per unit of length."""

    longest_scale: float
    """The longest length scale that a fit may choose, as a share of the region's longer side.
    More suits a gentle slope, until a periodic map cannot join its opposite edges."""
    padding: float
    """In length scales: how far a fit sets the map's period beyond the region. More keeps
    opposite edges apart, and leaves fewer of the basis's waves for detail."""

    @abstractmethod
    def correlation(self, distance: Array) -> Array:
        """Return the correlation of the field at places that lie `distance` length scales apart."""

    @abstractmethod
    def spectrum(self, length_scale: float, frequency: Array) -> Array:
        """Return the spectral density S(‖f‖), whose integral over the plane is (2π)²."""

    @abstractmethod
    def share_above(self, length_scale: float, frequency: float) -> float:
        """Return the share of the variance that lies at frequencies above `frequency`."""


@dataclass(frozen=True)
class Matern(Kernel):
    """A field that is rough at small scales, as real ground is."""

    smoothness: float
    """ν: 1/2, 3/2 or 5/2. The field has ν − 1/2 derivatives."""

    def correlation(self, distance: Array) -> Array:
        scaled = math.sqrt(2.0 * self.smoothness) * distance
        terms = (1.0, 1.0, 1.0 / 3.0)[: math.ceil(self.smoothness)]
        return np.asarray(polyval(scaled, terms) * np.exp(-scaled))

    def spectrum(self, length_scale: float, frequency: Array) -> Array:
        nu, scaled = self.smoothness, np.square(length_scale * frequency)
        return 2 * np.pi * length_scale**2 * (1.0 + scaled / (2 * nu)) ** -(nu + 1)

    def share_above(self, length_scale: float, frequency: float) -> float:
        nu = self.smoothness
        return float((1.0 + (length_scale * frequency) ** 2 / (2 * nu)) ** -nu)


@dataclass(frozen=True)
class SquaredExponential(Kernel):
    """A field that is smooth at all scales: the correlation is exp(−r²/2)."""

    def correlation(self, distance: Array) -> Array:
        return np.exp(-0.5 * distance * distance)

    def spectrum(self, length_scale: float, frequency: Array) -> Array:
        return 2 * np.pi * length_scale**2 * np.exp(-0.5 * np.square(length_scale * frequency))

    def share_above(self, length_scale: float, frequency: float) -> float:
        return math.exp(-0.5 * (length_scale * frequency) ** 2)


KERNELS: dict[KernelName, Kernel] = {
    "matern12": Matern(smoothness=0.5, longest_scale=0.5, padding=1.0),
    "matern32": Matern(smoothness=1.5, longest_scale=0.5, padding=1.0),
    "matern52": Matern(smoothness=2.5, longest_scale=0.3, padding=2.0),
    "squared_exponential": SquaredExponential(longest_scale=0.175, padding=2.0),
}
"""By the names that the `kernel` of a survey's settings takes."""
