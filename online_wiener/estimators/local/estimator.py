"""The paper's information recursion on a local basis."""

import math
from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass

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
    require_memory,
)
from online_wiener.estimators.local import lattice, tree
from online_wiener.estimators.local.lattice import TILE
from online_wiener.estimators.local.prior import SMOOTHNESSES, LocalPrior

CELLS_PER_SCALE = 8
"""The default resolution. More cells draw finer detail, and make a reading slower."""
REACH = TILE / 2
"""In cells: the least that the grid extends beyond a sample."""
FLOATS_PER_TILE = 8
"""In squares of a patch's size: a tile's block, and its share of the factors and complements."""

_MIDDLE = (1 << lattice.CODE_BITS) // 3
"""Added to a tile's coordinates. Its bits alternate, so no major cut passes near the start."""


@dataclass(frozen=True, eq=False)
class _Tile:
    code: int
    block: tree.Block
    slots: Indices
    """Where each spline of the patch stands in the block."""


class LocalEstimator:
    """Maps a field on a grid that grows with the track, at a cost of O(1) for each sample.

    The field is `mean` + s(x)·θ, where s holds quadratic B-splines, `resolution` metres apart. Its
    prior is a Matérn kernel of `amplitude` (in the field's unit), `length_scale` (m) and
    `smoothness` ν = 1, 2 or 3. By default the resolution is an eighth of the length scale. A sample
    y adds ssᵀ/γ to the information matrix and s(y − `mean`)/γ to its vector (Corollary 3.5), where
    γ is `sensor_noise`². Only nine entries of s are not zero.

    It is driven like the other estimators, from the position `start` in the plane. It takes each
    sample to lie at the mean position, so it is for a vehicle that knows where it is:
    `smooth_survey` corrects a drifting track, and fits these arguments to a log.

    >>> estimator = LocalEstimator(Moments([0, 0], np.zeros((2, 2))), length_scale=20, amplitude=2)
    >>> for step in range(50):
    ...     estimator.predict([1.0, 0.0])
    ...     used = estimator.update(np.sin((step + 1) / 10))
    >>> mean, std = estimator.field([[15.7, 0.0], [15.7, 10.0]])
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

    @property
    def position(self) -> Moments:
        """The moments of the position, by dead reckoning from the last fix."""
        return self._position

    def predict(self, u: ArrayLike, *, duration: float = 1.0, Q: ArrayLike | None = None) -> None:
        """Move at the velocity `u` for `duration`. `Q` is the covariance that a second adds."""
        seconds, here = as_number(duration, "duration", least=0.0), self._position
        cov = here.cov if Q is None else here.cov + seconds * as_covariance(Q, "Q", 2)
        self._position = trusted_moments(here.mean + seconds * as_array(u, "u", (2,)), cov)

    def fix(self, position: Moments) -> bool:
        """Go on from a measured `position`."""
        self._position = as_moments(position, "position", 2)
        return True

    def new_trajectory(self, start: Moments) -> None:
        """Keep the map, and go on from `start`."""
        self._position = as_moments(start, "start", 2)

    def update(self, y: float, *, variance: float | None = None) -> bool:
        """Learn from the sample `y`, whose noise is the sensor's or else has `variance`."""
        value = as_number(y, "y") - self._mean
        if variance is not None:
            variance = as_number(variance, "variance", least=0.0, strict=True)
        here = self._position.mean - self._origin
        x, y = (here / self.resolution).tolist()
        if max(abs(x), abs(y)) >= lattice.FARTHEST:
            raise InputError(
                f"The position is over {lattice.FARTHEST:,} cells from the start. Check its units."
            )
        self._cover(x, y)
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
        """Return the field's mean and standard deviation at `points` (..., 2).

        Only the Schur complements between the newly sampled tiles and the root are redone.
        Beyond the grid, the answer is the prior's.
        """
        xy = as_array(points, "points")
        if xy.shape[-1:] != (2,):
            raise InputError(f"points must have shape (..., 2), not {xy.shape}.")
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
        if codes:
            while self._touched:
                tree.forget(self._memory, self._touched.pop())
            root = tree.eliminate(self._codes, self._blocks.__getitem__, self._memory)
            yield from root.descend(tree.conclude(root, variances=True), codes)

    def _cover(self, x: float, y: float) -> None:
        """Add the tiles within REACH of a place, which is given in cells."""
        columns, rows = ([math.floor((c + d) / TILE) for d in (-REACH, REACH)] for c in (x, y))
        if new := [(i, j) for i in columns for j in rows if (i, j) not in self._tiles]:
            count = len(self._tiles) + len(new)
            floats = FLOATS_PER_TILE * count * self._information.size
            require_memory(floats, f"A grid of {count * TILE**2:,} cells", "Raise resolution.")
            for where in new:
                self._add(where)

    def _add(self, where: tuple[int, int]) -> None:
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
