"""A recursive estimator on local splines, for a map of any size and a known position."""

import copy
import math
from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments, as_moments, trusted_moments
from online_wiener.core.threads import one_thread
from online_wiener.core.validation import (
    Array,
    Indices,
    as_array,
    as_covariance,
    as_number,
    as_points,
    require_memory,
)
from online_wiener.model import lattice
from online_wiener.model.lattice import TILE
from online_wiener.model.matern import SMOOTHNESSES, LocalPrior
from online_wiener.solve import tree

CELLS_PER_SCALE = 8
"""Cells in a length scale, at the default resolution. More cells resolve finer detail, but take
more memory and make `field` slower."""
GRID_MARGIN = TILE / 2
"""In cells: the least that the grid extends beyond a sample. A wider margin keeps the edge, where
the map jumps to the prior, farther from the data, and needs more tiles."""
BLOCKS_PER_TILE = 8
"""A tile's memory, in multiples of its block of information, with its share of the tree's factors
and Schur complements. It serves only to refuse a grid that would not fit."""

_MIDDLE = (1 << lattice.CODE_BITS) // 3
"""Added to a tile's coordinates to give its place on the Z curve. Its bits alternate, so that none
of the tree's highest splits passes near the start."""


@dataclass(frozen=True, eq=False)
class _Tile:
    """A tile's leaf `code` in the tree, and its `block` of information from prior and samples."""

    code: int
    block: tree.Block
    slots: Indices
    """Where each spline of the patch stands in the block."""


class LocalEstimator:
    """Maps a field on a grid that grows with the track, at a cost of O(1) for each sample.

    The field is `mean` + s(x)·θ, where s holds quadratic B-splines on square cells, and θ has a
    Matérn prior. A sample y with the noise variance γ updates the information matrix Λ and vector η
    as in the proof of Corollary 3.5:

        Λ ← Λ + s sᵀ / γ,    η ← η + s (y − mean) / γ.

    Only nine entries of s are not zero, so Λ stays sparse, and it is solved only when `field` is
    called.

    It is driven like the other estimators, but places each sample at the mean position, so it is
    for a vehicle in the plane that knows where it is. `smooth_survey` corrects a drifting track,
    and fits these arguments to a log. A call that raises leaves the estimator as it was. A copy or
    a pickle continues bit for bit, independently of the original.

    Args:
        start: The mean (2,) and covariance of the initial position, in metres.
        length_scale: The length scale of the Matérn kernel, in metres.
        amplitude: The prior standard deviation of the field, in the field's unit.
        mean: The prior mean of the field.
        sensor_noise: The standard deviation √γ of a sample's noise, in the field's unit.
        smoothness: The kernel's ν, which is 1, 2 or 3. A larger one gives a smoother field.
        resolution: The width of a cell, in metres. By default it is an eighth of `length_scale`.

    Raises:
        InputError: If an argument is invalid, or `resolution` is so fine against `length_scale`
            that the prior cannot be factored.

    Example:
        >>> import numpy as np
        >>> import online_wiener as ow
        >>> start = ow.Moments([0, 0], np.zeros((2, 2)))
        >>> estimator = ow.LocalEstimator(start, length_scale=20, amplitude=2)
        >>> for second in range(1, 51):
        ...     estimator.predict([1.0, 0.0])
        ...     used = estimator.update(np.sin(second / 10))
        >>> mean, std = estimator.field([[15.7, 0.0], [15.7, 10.0]])  # on the track, and beside it
        >>> print(mean[0].round(1), std[0] < 0.1 < std[1])
        1.0 True
    """

    def __init__(
        self,
        start: Moments,
        *,
        length_scale: float,
        amplitude: float = 1.0,
        mean: float = 0.0,
        sensor_noise: float = 0.1,
        smoothness: int = 1,
        resolution: float | None = None,
    ) -> None:
        def positive(value: float, name: str) -> float:
            return as_number(value, name, least=0.0, strict=True)

        if smoothness not in SMOOTHNESSES:
            raise InputError(f"smoothness must be one of {SMOOTHNESSES}, not {smoothness!r}.")
        scale = positive(length_scale, "length_scale")
        self._prior = LocalPrior(int(smoothness), scale, positive(amplitude, "amplitude"))
        self._mean = as_number(mean, "mean")
        self._variance = positive(sensor_noise, "sensor_noise") ** 2
        self.resolution = (
            scale / CELLS_PER_SCALE if resolution is None else positive(resolution, "resolution")
        )
        """The width of a cell, in metres."""
        if self.resolution < (finest := self._prior.finest_resolution):
            raise InputError(
                f"resolution must be at least {finest:.3g} at this length_scale and smoothness, "
                "or rounding would spoil the prior."
            )
        self._position = as_moments(start, "start", 2)
        self._origin = np.floor(start.mean / self.resolution) * self.resolution
        self._information = self._prior.information(self.resolution)
        self._tiles: dict[tuple[int, int], _Tile] = {}
        self._blocks: dict[int, tree.Block] = {}
        self._codes: list[int] = []
        self._touched: set[int] = set()
        self._memory: tree.Memory = {}

    def __copy__(self) -> Self:
        """Return an independent copy: one that shared the tiles would corrupt the original."""
        return copy.deepcopy(self)

    @property
    def position(self) -> Moments:
        """The mean (2,) and covariance of the position in metres, by dead reckoning from a fix."""
        return self._position

    def predict(self, u: ArrayLike, *, duration: float = 1.0, Q: ArrayLike | None = None) -> None:
        """Move by dead reckoning.

        Args:
            u: (2,), the velocity in m/s.
            duration: How long it lasts, in seconds.
            Q: (2, 2), the covariance that each second adds to `position`, in m²/s. It has no effect
                on the map.

        Raises:
            InputError: If an argument has the wrong shape or is not finite, `duration` is negative,
                or Q is not a covariance.
        """
        seconds, here = as_number(duration, "duration", least=0.0), self._position
        cov = here.cov if Q is None else here.cov + seconds * as_covariance(Q, "Q", 2)
        self._position = trusted_moments(here.mean + seconds * as_array(u, "u", (2,)), cov)

    def fix(self, position: Moments) -> bool:
        """Replace the position by a measured one.

        Args:
            position: The measured position (2,) and its covariance, in metres.

        Returns:
            True, since this estimator rejects no fix.

        Raises:
            InputError: If `position` is not the `Moments` of a point in the plane.
        """
        self._position = as_moments(position, "position", 2)
        return True

    def new_trajectory(self, start: Moments) -> None:
        """Keep the map, and continue from another place.

        Args:
            start: The mean (2,) and covariance of the new position, in metres.

        Raises:
            InputError: If `start` is not the `Moments` of a point in the plane.
        """
        self._position = as_moments(start, "start", 2)

    def update(self, y: float, *, variance: float | None = None) -> bool:
        """Learn from a sample at the present mean position, and extend the grid if needed.

        Args:
            y: The sample, in the field's unit.
            variance: The variance of its noise, if that is not `sensor_noise`².

        Returns:
            True, since this estimator rejects no sample.

        Raises:
            InputError: If an argument is invalid, the position is over 50 million cells from the
                start, or the grid would not fit in memory.
        """
        value = as_number(y, "y") - self._mean
        if variance is not None:
            variance = as_number(variance, "variance", least=0.0, strict=True)
        here = self._position.mean - self._origin
        cells = (here / self.resolution).tolist()
        if max(map(abs, cells)) >= lattice.FARTHEST_CELL:
            raise InputError(
                f"The position is over {lattice.FARTHEST_CELL:,} cells from the start. "
                "Check its units."
            )
        self._cover(cells)
        where, within = lattice.locate(here[None], self.resolution)
        tile = self._tiles[where[0, 0], where[0, 1]]
        near, values = lattice.splines(within, self._prior.side)
        slots, row = np.append(tile.slots[near[0]], -1), np.append(values[0], value)
        tile.block.matrix[slots[:, None], slots] += np.outer(row, row) / (
            variance or self._variance
        )
        self._touched.add(tile.code)
        return True

    def field(self, points: ArrayLike) -> tuple[Array, Array]:
        """Evaluate the map, given all samples so far.

        Only the Schur complements between newly sampled tiles and the root of the tree are computed
        again. Beyond the grid, the result is the prior's `mean` and `amplitude`.

        Args:
            points: (..., 2), in metres.

        Returns:
            The field's mean and its standard deviation, each as (...), in the field's unit.

        Raises:
            InputError: If `points` has another shape, or is not finite.
        """
        xy = as_points(points)
        where, within = lattice.locate(xy.reshape(-1, 2) - self._origin, self.resolution)
        mean, std = np.full(len(where), self._mean), np.full(len(where), self._prior.amplitude)
        asked: dict[int, tuple[_Tile, list[int]]] = {}
        for row, (i, j) in enumerate(where.tolist()):
            if tile := self._tiles.get((i, j)):
                asked.setdefault(tile.code, (tile, []))[1].append(row)
        with one_thread():
            for code, belief in self._beliefs(sorted(asked)):
                tile, rows = asked[code]
                near, values = lattice.splines(within[rows], self._prior.side)
                mean[rows] += (belief.mean[tile.slots[near]] * values).sum(axis=1)
                std[rows] = np.sqrt(tree.variances(belief, tile.slots[near], values))
        return mean.reshape(xy.shape[:-1]), std.reshape(xy.shape[:-1])

    def _beliefs(self, codes: list[int]) -> Iterator[tuple[int, tree.Belief]]:
        """Bring the tree up to date, and yield the posterior in each leaf of the sorted `codes`."""
        if codes:
            while self._touched:
                tree.forget(self._memory, self._touched.pop())
            root = tree.eliminate(self._codes, self._blocks.__getitem__, self._memory)
            yield from root.descend(tree.root_belief(root, variances=True), codes)

    def _cover(self, cells: list[float]) -> None:
        """Add the missing tiles within GRID_MARGIN of a place, which is given in cells."""
        columns, rows = (
            range(math.floor((c - GRID_MARGIN) / TILE), math.floor((c + GRID_MARGIN) / TILE) + 1)
            for c in cells
        )
        if new := [(i, j) for i in columns for j in rows if (i, j) not in self._tiles]:
            count = len(self._tiles) + len(new)
            floats = BLOCKS_PER_TILE * count * self._information.size
            require_memory(floats, f"A grid of {count * TILE**2:,} cells", "Raise resolution.")
            for where in new:
                self._add(where)

    def _add(self, where: tuple[int, int]) -> None:
        """Add the tile with these coordinates, with only the prior's information in it."""
        side = self._prior.side
        splines = lattice.patch_splines(np.array(where), side)
        # The first and the last tile that could ever hold each spline.
        first, last = (_MIDDLE + (splines + shift) // TILE for shift in (TILE + 1 - side, 1))
        keys = tree.keys_of(lattice.pack(splines), lattice.z_order(first), lattice.z_order(last))
        order = keys.argsort()
        matrix = np.zeros((len(keys) + 1,) * 2, order="F")
        matrix[:-1, :-1] = self._information[np.ix_(order, order)]
        code = int(lattice.z_order(np.array(where) + _MIDDLE))
        self._blocks[code] = block = tree.Block(keys[order], matrix)
        self._tiles[where] = _Tile(code, block, order.argsort())
        self._touched.add(code)
        insort(self._codes, code)
