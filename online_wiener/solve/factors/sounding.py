"""A sounding: the field at a place, plus its leg's level. The place may depend on other blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from online_wiener.core.validation import Array, Indices
from online_wiener.model.lattice import Lattice, splines
from online_wiener.solve.factors import FIELD, LEVELS
from online_wiener.solve.losses import Loss, Squared
from online_wiener.solve.problem import Derivative, Factor, Linearised, Variables


class Shift(NamedTuple):
    """What a `block` of points (points, 2) adds to n places: Σ `shares` × the points at `index`.

    Both arrays are (n, width).
    """

    block: str
    index: Indices
    shares: Array

    def of(self, points: Array) -> Array:
        """Return the shift (n, 2) where the block holds `points`."""
        return np.asarray(np.einsum("nk,nki->ni", self.shares, points[self.index]))

    def along(self, directions: Array) -> Derivative:
        """Return the derivative of each shift's product with its vector in `directions` (n, 2)."""
        shape = (len(directions), 2 * self.index.shape[1])
        index = 2 * self.index[:, :, None] + np.arange(2)
        values = self.shares[:, :, None] * directions[:, None]
        return Derivative(self.block, index.reshape(shape), values.reshape(shape))


@dataclass(eq=False)
class SoundingFactor(Factor):
    """The residuals field(place) + level − value of n soundings.

    Attributes:
        lattice: The field's tiles. Beyond them the field is 0, which is its mean.
        side: That of the patches of the field's prior.
        places: (n, 2), in metres, before the `shifts`.
        values: (n,), less the field's mean.
        levels: (n,), the index of each sounding's level, or −1 for none.
    """

    lattice: Lattice
    side: int
    places: Array
    values: Array
    levels: Indices
    weights: Array
    stretches: Indices | None = None
    shifts: Sequence[Shift] = ()
    loss: Loss = field(default_factory=Squared)

    def places_at(self, variables: Variables) -> Array:
        """Return the places (n, 2) on the field, after the shifts."""
        return sum((shift.of(variables[shift.block]) for shift in self.shifts), self.places)

    def residual(self, variables: Variables) -> Array:
        return self._evaluate(variables, with_slopes=False).residual

    def linearise(self, variables: Variables) -> Linearised:
        return self._evaluate(variables, with_slopes=bool(self.shifts))

    def _evaluate(self, variables: Variables, with_slopes: bool) -> Linearised:
        lattice = self.lattice
        tile, within = lattice.find(self.places_at(variables))
        is_on = (tile >= 0)[:, None]
        near, shares = splines(within, self.side)
        index = lattice.patches(self.side)[tile[:, None], near]
        coefficients = variables[FIELD][index] * is_on
        residual = np.einsum("nk,nk->n", coefficients, shares) - self.values
        jacobian = [Derivative(FIELD, index, shares * is_on)]
        if len(levels := variables[LEVELS]):
            has_level = self.levels >= 0
            residual += levels[self.levels] * has_level
            jacobian.append(
                Derivative(LEVELS, self.levels.clip(0)[:, None], 1.0 * has_level[:, None])
            )
        if with_slopes:
            along = [splines(within, self.side, axis)[1] for axis in range(2)]
            slope = np.einsum("nk,ink->ni", coefficients, np.array(along)) / lattice.resolution
            jacobian += [shift.along(slope) for shift in self.shifts]
        return Linearised(residual, jacobian, lattice.codes[tile])
