"""Quadratic B-splines on square cells, in tiles that cover only the ground that needs them.

Cell (i, j) spans [i, i + 1) × [j, j + 1) times the resolution. A spline is centred on each cell,
so nine of them are not zero in any cell. A tile's `patch` is the square of splines that its cells
use. It starts one before the tile's first cell, so neighbouring patches overlap.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from online_wiener.core.validation import Array, Indices

TILE = 12
"""Cells along a tile's side. Larger tiles cost more arithmetic, and smaller ones more calls."""
CODE_BITS = 24
"""Of each of a tile's two coordinates."""
FARTHEST = TILE * 2 ** (CODE_BITS - 2)
"""In cells: how far from the origin the lattice reaches."""


def z_order(tiles: Indices) -> Indices:
    """Return the place on a Z curve of `tiles` (..., 2), whose coordinates are not negative."""
    codes = np.zeros(tiles.shape[:-1], np.int64)
    for bit in range(int(tiles.max(initial=0)).bit_length()):
        codes |= (tiles[..., 0] >> bit & 1) << 2 * bit + 1 | (tiles[..., 1] >> bit & 1) << 2 * bit
    return codes


def pack(pairs: Indices) -> Indices:
    """Return one whole number for each pair (..., 2) of coordinates of tiles or of splines."""
    shifted = pairs + (1 << 27)
    return shifted[..., 0] << 28 | shifted[..., 1]


def unpack(packed: Indices) -> Indices:
    """Undo `pack`."""
    return np.stack([packed >> 28, packed & ((1 << 28) - 1)], axis=-1) - (1 << 27)


def square(side: int) -> Indices:
    """Return the pairs (side², 2) of whole numbers below `side`, the second running fastest."""
    return np.indices((side, side)).reshape(2, -1).T


def patch_splines(tiles: Indices, side: int) -> Indices:
    """Return the coordinates (..., side², 2) of the splines in the patches of `tiles`."""
    return np.asarray(TILE * tiles[..., None, :] - 1 + square(side))


def locate(points: Array, resolution: float) -> tuple[Indices, Array]:
    """Return the tile of each of `points` (n, 2), and its place within the tile, in cells."""
    cells = np.clip(points / resolution, -FARTHEST, FARTHEST)
    tiles = np.floor(cells / TILE)
    return tiles.astype(np.int64), cells - TILE * tiles


def splines(within: Array, side: int, slope_axis: int | None = None) -> tuple[Indices, Array]:
    """Return the nine splines that matter at each place `within` a tile, and their values.

    They are numbered within a patch of `side`. With a `slope_axis`, return their slopes per cell.
    """
    cell = np.clip(within.astype(np.int64), 0, TILE - 1)
    along = []
    for axis, f in enumerate((within - cell).T):
        if axis == slope_axis:
            along.append(np.column_stack([f - 1.0, 1.0 - 2.0 * f, f]))
        else:
            along.append(np.column_stack([0.5 * (1.0 - f) ** 2, 0.5 + f - f * f, 0.5 * f * f]))
    values = (along[0][:, :, None] * along[1][:, None, :]).reshape(-1, 9)
    return np.asarray((cell @ [side, 1])[:, None] + square(3) @ [side, 1], np.int64), values


@dataclass(frozen=True, eq=False)
class Lattice:
    """Some `tiles` (n, 2), in the order of `pack`, of cells that are `resolution` metres wide."""

    resolution: float
    tiles: Indices

    @classmethod
    def around(cls, points: Array, resolution: float, reach: float) -> Self:
        """Cover `points`, and all within `reach` cells of them along each axis."""
        offsets = np.linspace(-reach, reach, int(np.ceil(2 * reach / TILE)) + 1) * resolution
        cells = unpack(np.unique(pack(np.floor(points / resolution).astype(np.int64))))
        centres, found = (cells + 0.5) * resolution, []
        for shift in offsets[square(len(offsets))]:
            found.append(np.unique(pack(locate(centres + shift, resolution)[0])))
        return cls(resolution, unpack(np.unique(np.concatenate(found))))

    def with_box(self, low: Indices, high: Indices) -> Self:
        """Add the tiles from `low` to `high`, with those two."""
        box = low + np.indices((high - low + 1).tolist()).reshape(2, -1).T
        return type(self)(self.resolution, unpack(np.union1d(self._packed, pack(box))))

    @cached_property
    def codes(self) -> Indices:
        """Each tile's leaf in a tree of Schur complements."""
        return z_order(self.tiles - self.tiles.min(axis=0))

    @cached_property
    def _packed(self) -> Indices:
        return pack(self.tiles)

    def find(self, points: Array) -> tuple[Indices, Array]:
        """Return the index of each point's tile, or −1 if it has none, and its place within it."""
        tiles, within = locate(points, self.resolution)
        packed = pack(tiles)
        index = np.minimum(self._packed.searchsorted(packed), len(self.tiles) - 1)
        return np.where(self._packed[index] == packed, index, -1), within

    def patches(self, side: int) -> Indices:
        """Number the splines from 0, and return the numbers (tiles, side²) in each patch."""
        packed = pack(patch_splines(self.tiles, side))
        return np.unique(packed, return_inverse=True)[1].reshape(packed.shape)

    def points(self, within: Array) -> Array:
        """Return the positions (tiles, n, 2) of the places `within` (n, 2) in every tile."""
        return np.asarray((TILE * self.tiles[:, None] + within) * self.resolution)


@dataclass(frozen=True, eq=False)
class Surface:
    """A field on a lattice: the `coefficients` (tiles, side, side) of each patch."""

    lattice: Lattice
    coefficients: Array

    def __call__(self, points: Array, slope_axis: int | None = None) -> Array:
        """Return the field, or one of its slopes, at `points` (n, 2): NaN off the lattice."""
        index, within = self.lattice.find(points)
        near, values = splines(within, self.coefficients.shape[1], slope_axis)
        patches = self.coefficients.reshape(len(self.coefficients), -1)
        field = np.einsum("nk,nk->n", patches[index[:, None], near], values)
        scale = 1.0 if slope_axis is None else self.lattice.resolution
        return np.where(index < 0, np.nan, field / scale)

    def slope(self, points: Array) -> Array:
        """Return the gradient (n, 2) at `points`."""
        return np.column_stack([self(points, axis) for axis in range(2)])
