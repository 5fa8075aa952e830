"""A Matérn field as a sparse information matrix on splines.

The field's spectrum is proportional to (κ² + ‖f‖²)^−α, with α = ν + 1 and κ² = 2ν / length_scale².
For a whole α, the negative log density is a weighted sum of squared finite differences of up to
that order (Lindgren, Rue and Lindström, 2011). Every cell contributes equally to that sum, so a
tile's share does not depend on which other tiles exist, and the field is unconstrained at the edge
of the lattice.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import kv

from online_wiener.core.validation import Array, Indices
from online_wiener.model.lattice import TILE, square

SMOOTHNESSES = (1, 2, 3)
MOST_CONDITION = 1e13
"""The largest condition number that the prior's information may have. A larger one allows finer
cells for a length scale, at the risk that the Cholesky factorisation fails by rounding."""


@dataclass(frozen=True)
class LocalPrior:
    """A Matérn kernel with zero mean.

    `smoothness` is ν, `length_scale` is in metres, and `amplitude` is the field's standard
    deviation.
    """

    smoothness: int
    length_scale: float
    amplitude: float

    @property
    def side(self) -> int:
        """The number of splines along a side of the patch that a tile's finite differences use."""
        return TILE + self.smoothness + 1

    @property
    def offset(self) -> float:
        """The cells by which the middle of a cell's square of splines lies beyond its centre."""
        return (self.smoothness - 1) / 2

    @property
    def finest_resolution(self) -> float:
        """The least resolution, in metres, at which the information can be factored."""
        kappa2 = 8.0 * MOST_CONDITION ** (-1 / (self.smoothness + 1))
        return self.length_scale * math.sqrt(kappa2 / (2 * self.smoothness))

    def spread_over(self, distance: float) -> float:
        """Return the root of the semivariance at `distance` metres. It rises to the amplitude."""
        nu = self.smoothness
        r = math.sqrt(2 * nu) * distance / self.length_scale
        correlation = 2 ** (1 - nu) / math.gamma(nu) * r**nu * kv(nu, r) if r < math.inf else 0.0
        return self.amplitude * math.sqrt(1.0 - correlation)

    def cell_information(self, resolution: float) -> Array:
        """Return one cell's share of the information, on the square of splines in `cell_splines`.

        `resolution` is the cell's width in metres.
        """
        nu = self.smoothness
        kappa2 = 2 * nu * (resolution / self.length_scale) ** 2
        weights = [math.comb(nu + 1, m) * kappa2 ** (1 - m) for m in range(nu + 2)]
        total = np.tensordot(weights, _squared_differences(nu + 1), 1)
        return np.asarray(total / (4 * math.pi * nu * self.amplitude**2))

    def slope_information(self, resolution: float) -> Array:
        """Return the same for the field's slopes in one direction, at the square's inner corners.

        Added λ times, it makes the spectrum (κ² + ‖f‖²)^−ν / (κ² + ‖f‖² + λ f_s²), where f_s is the
        frequency in that direction. The field then changes √(1 + λ) times as slowly along it.
        """
        nu = self.smoothness
        kappa2 = 2 * nu * (resolution / self.length_scale) ** 2
        weights = [math.comb(nu, m) * kappa2**-m for m in range(nu + 1)]
        total = np.tensordot(weights, _squared_differences(nu), 1)
        return np.asarray(total / (4 * math.pi * nu * self.amplitude**2))

    @property
    def cell_splines(self) -> Indices:
        """For each cell of a tile: where in the patch its (ν + 2)² splines are."""
        return np.asarray((square(TILE)[:, None] + square(self.smoothness + 2)) @ [self.side, 1])

    def information(self, resolution: float) -> Array:
        """Return one tile's share (side², side²) of the information: the sum over its cells."""
        total, cell = np.zeros((self.side**2,) * 2), self.cell_information(resolution)
        for near in self.cell_splines:
            total[np.ix_(near, near)] += cell
        return total


@cache
def _squared_differences(order: int) -> Array:
    """Return for each m ≤ `order` the matrix of Σ_i C(m, i) ‖Δx^i Δy^(m − i) θ‖² for one cell.

    That is the mean over all the places where a difference fits in the cell's square of splines.
    """
    differences = [np.diff(np.eye(order + 1), m, axis=0) for m in range(order + 1)]
    along = [D.T @ D / len(D) for D in differences]
    return np.array(
        [
            sum(math.comb(m, i) * np.kron(along[i], along[m - i]) for i in range(m + 1))
            for m in range(order + 1)
        ]
    )
