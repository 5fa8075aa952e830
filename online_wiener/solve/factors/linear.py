"""Measured sums of variables: a fix, the start of a leg, or the prior of a level or of the warp."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from online_wiener.core.validation import Array, Indices
from online_wiener.solve.problem import Derivative, Factor, Linearised, Variables


@dataclass(eq=False)
class LinearFactor(Factor):
    """n weighted `sums` of one block's variables, which should equal `targets` (n,)."""

    sums: Derivative
    targets: Array
    weights: Array
    leaves: Indices

    @classmethod
    def prior(cls, block: str, index: Indices, variance: Array | float, leaves: Indices) -> Self:
        """Return the factor that holds the variables `index` (n,) of a `block` near zero."""
        ones = np.ones(len(index))
        sums = Derivative(block, index[:, None], ones[:, None])
        return cls(sums, 0.0 * ones, ones / variance, leaves)

    def linearise(self, variables: Variables) -> Linearised:
        return Linearised(self.sums.times(variables) - self.targets, [self.sums], self.leaves)
