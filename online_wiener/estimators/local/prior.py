"""A Matérn field as a sparse information matrix on splines.

The field's spectrum is (κ² + ‖f‖²)^−α, with α = ν + 1. For a whole α, the exponent of its density
is a sum of squared differences of up to that order (Lindgren, Rue and Lindström, 2011). Every cell
brings the same share of that sum, so a tile's share does not depend on which other tiles exist, and
the field is free at the edge of the lattice.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.estimators.local.lattice import TILE, square

SMOOTHNESSES = (1, 2, 3)
MOST_CONDITION = 1e13
"""The condition number of the prior's information, beyond which its factor may not exist."""


@dataclass(frozen=True)
class LocalPrior:
    """A Matérn kernel with zero mean: `smoothness` is ν, and `amplitude` its standard deviation."""

    smoothness: int
    length_scale: float
    amplitude: float

    @property
    def side(self) -> int:
        """That of the patch of splines which a tile's differences use."""
        return TILE + self.smoothness + 1

    @property
    def finest_resolution(self) -> float:
        """The least resolution, in metres, at which the information can be factored."""
        kappa2 = 8.0 * MOST_CONDITION ** (-1 / (self.smoothness + 1))
        return self.length_scale * math.sqrt(kappa2 / (2 * self.smoothness))

    def information(self, resolution: float) -> Array:
        """Return one tile's share (side², side²) of the information matrix."""
        nu = self.smoothness
        kappa2 = 2 * nu * (resolution / self.length_scale) ** 2
        weights = [math.comb(nu + 1, m) * kappa2 ** (1 - m) for m in range(nu + 2)]
        total = np.tensordot(weights, _squared_differences(nu + 1), 1)
        return np.asarray(total / (4 * math.pi * nu * self.amplitude**2))


@cache
def _squared_differences(order: int) -> Array:
    """Return for each m ≤ `order` the matrix of Σ_i C(m, i) ‖Δx^i Δy^(m − i) θ‖² over a tile.

    A cell takes the mean over all the places where a difference fits in its block of splines.
    """
    block, side = order + 1, TILE + order
    differences = [np.diff(np.eye(block), m, axis=0) for m in range(block)]
    along = [D.T @ D / len(D) for D in differences]
    total = np.zeros((block, side**2, side**2))
    for m in range(block):
        share = sum(math.comb(m, i) * np.kron(along[i], along[m - i]) for i in range(m + 1))
        for cell in square(TILE):
            near = (cell + square(block)) @ [side, 1]
            total[m][np.ix_(near, near)] += share
    return total
