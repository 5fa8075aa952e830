"""A smooth displacement of the ground, which lets the map move with the track.

Moving a piece of the map together with its track changes no residual. The splines alone cannot
follow such a move in one step, and their prior would hold the track in place. The prior would also
stretch the track wherever the ground is rougher than usual. So each sounding has a term, the
slope times a warp, which costs little and takes up both. Only lines that disagree then move the
track.
"""

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.model.lattice import TILE, Lattice, pack, square
from online_wiener.solve.factors import WARP
from online_wiener.solve.factors.linear import LinearFactor
from online_wiener.solve.factors.sounding import Shift
from online_wiener.solve.problem import Derivative

WARP_STRAIN = 2.0
"""The prior standard deviation of the warp's gradient, in metres per metre. With less, the map's
prior bends the track. With more, steps are damped less."""
WARP_TILES = 200.0
"""That of the warp itself, in tiles. It only keeps the system from being singular."""


class Warp:
    """A displacement that is bilinear in each tile of a `lattice`, between its `corners`."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice, packed = lattice, pack(lattice.tiles[:, None] + square(2))
        names, index = np.unique(packed, return_inverse=True)
        self.corners, self._index = len(names), index.reshape(packed.shape)

    def term(self, places: Array, slopes: Array) -> Derivative:
        """Return what the warp adds to a field of these `slopes` (n, 2) at `places` (n, 2)."""
        tile, within = self._lattice.find(places)
        shares = np.abs(1 - square(2) - within[:, None] / TILE).prod(axis=2)
        return Shift(WARP, self._index[tile], shares).along(-slopes)

    def priors(self) -> list[LinearFactor]:
        """Return the factors that keep the warp smooth, and finite."""
        width, leaves = TILE * self._lattice.resolution, np.repeat(self._lattice.codes, 8)
        index = 2 * self._index[:, :, None] + np.arange(2)
        edges = index[:, [[0, 1], [2, 3], [0, 2], [1, 3]]].swapaxes(2, 3).reshape(-1, 2)
        strain = Derivative(WARP, edges, np.tile([1.0, -1.0], (len(edges), 1)))
        # Two tiles share an edge, so each gives it half of its weight.
        weights = np.full(len(edges), 0.5 / (WARP_STRAIN * width) ** 2)
        return [
            LinearFactor(strain, 0.0 * weights, weights, leaves),
            LinearFactor.prior(WARP, index.ravel(), (WARP_TILES * width) ** 2, leaves),
        ]
