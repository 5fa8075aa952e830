"""The refined part of a map: layers on local bases, and the soundings that they were made from."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from online_wiener.core.errors import InputError
from online_wiener.core.files import Archive
from online_wiener.core.validation import Array, Indices, Mask, as_array, as_number, require_memory
from online_wiener.fields.local.layer import Layer, Mapped, map_layer
from online_wiener.fields.local.regression import Ground
from online_wiener.fields.local.repeats import folded
from online_wiener.fields.local.solver import SMALLER_MAP
from online_wiener.fields.local.soundings import Soundings, variogram
from online_wiener.fields.local.tuning import PREFERRED, tune
from online_wiener.model.lattice import FARTHEST_CELL, TILE, Lattice, Surface, pack
from online_wiener.survey.settings import Settings

REACH = TILE
"""Cells from the track at which a layer has faded into the next coarser one. Within half of that it
answers alone. More bridges wider gaps in detail, and needs more cells."""
COARSER = 4
"""Each layer's cells are this many times as wide as those of the one before. More needs fewer
layers, and makes the steps between them easier to see."""
MOST_COVERING = 64
"""The last layer is the first that covers the whole region with at most this many tiles. More needs
fewer layers, and a larger last one."""
FLOATS_PER_TILE = 8000
"""The memory of a layer's rows and results for each tile, without the solver's own work."""
FAR_SHARE = 0.7
"""Far from the track, the least error is this share of the rms difference between soundings that
lie as far apart. More is safer there, and wider than it need be on smooth ground."""
POINTS_AT_ONCE = 2**17
"""Points that are evaluated together. More is a little faster, and takes more memory."""


@dataclass(frozen=True, eq=False)
class Detail:
    """A refined map. Its `layers` run from the finest, near the track, to one over the region.

    It keeps its `soundings`, so that a merge or a later mission can map them afresh.
    """

    layers: tuple[Layer, ...]
    soundings: Soundings
    level: float
    """The standard deviation of a leg's level, such as its tide, in the field's units."""
    is_whole: bool
    """Whether the soundings hold every mission of the map. If not, some are only in its coarse
    part."""

    @property
    def resolution(self) -> float:
        """The width of the finest cells, in metres."""
        return self.layers[0].surface.lattice.resolution

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """Return the mean (n,) and its standard deviation (n,) at `points` (n, 2) in the region."""
        found = np.empty((2, len(points)))
        for first in range(0, len(points), POINTS_AT_ONCE):
            some = slice(first, first + POINTS_AT_ONCE)
            found[:, some] = self._blend(points[some])
        return found[0], found[1]

    def to_arrays(self) -> Archive:
        """Return the arrays that a map's file holds of it, by name."""
        arrays = {f"soundings.{f.name}": getattr(self.soundings, f.name) for f in fields(Soundings)}
        for i, layer in enumerate(self.layers):
            arrays[f"layer{i}.tiles"] = layer.surface.lattice.tiles
            arrays[f"layer{i}.coefficients"] = layer.surface.coefficients
            arrays[f"layer{i}.std"] = layer.raster
        resolutions = np.array([layer.surface.lattice.resolution for layer in self.layers])
        scalars = {"level": np.array(self.level), "is_whole": np.array(self.is_whole)}
        return arrays | scalars | {"resolutions": resolutions}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """Undo `to_arrays`. Raises KeyError or InputError if an array is missing or wrong."""

        def read(name: str, *shape: int | None) -> Array:
            return as_array(arrays[name], name, shape)

        layers = []
        for i, resolution in enumerate(read("resolutions", None).tolist()):
            tiles = read(f"layer{i}.tiles", None, 2).astype(np.int64)
            if len(tiles) == 0 or (np.diff(pack(tiles)) <= 0).any():
                raise InputError(f"layer{i}.tiles is empty or out of order.")
            lattice = Lattice(as_number(resolution, "resolutions", least=0.0, strict=True), tiles)
            coefficients = read(f"layer{i}.coefficients", len(tiles), TILE + 2, TILE + 2)
            raster = read(f"layer{i}.std", len(tiles), 2 * TILE + 1, 2 * TILE + 1)
            layers.append(Layer(Surface(lattice, coefficients), raster.astype(np.float32)))
        n = len(position := read("soundings.position", None, 2))
        if not (layers and n):
            raise InputError("its detail is empty.")
        value, count, leg, hidden = (
            read(f"soundings.{name}", n) for name in ("value", "count", "leg", "hidden")
        )
        cov = read("soundings.cov", n, 2, 2)
        soundings = Soundings(position, cov, value, count, leg.astype(np.int64), hidden)
        return cls(tuple(layers), soundings, float(read("level")), bool(arrays["is_whole"]))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.soundings.position)

    @cached_property
    def _variogram(self) -> tuple[Array, Array]:
        return variogram(self.soundings)

    def _blend(self, points: Array) -> Array:
        found = np.array(self.layers[-1](points))
        distances = self._tree.query(points)[0]
        for layer in self.layers[-2::-1]:
            # Less, since the layer may have been made from averages of these soundings.
            reach = (REACH - 2) * layer.surface.lattice.resolution
            share = np.clip(2.0 - 2.0 * distances / reach, 0.0, 1.0)
            near = share > 0.0
            found[:, near] += share[near] * (layer(points[near]) - found[:, near])
        # No held-out stretch tests a place far from the track, so the soundings' spread bounds it.
        far = np.clip(distances / (REACH / 2 * self.resolution) - 1.0, 0.0, 1.0)
        if far.any():
            least = FAR_SHARE * far * np.interp(distances, *self._variogram)
            found[1] = np.maximum(found[1], least)
        return found


class DetailFit(NamedTuple):
    """A `detail`, with what else its fit found."""

    detail: Detail
    outliers: Mask
    """Which of the soundings were set aside."""
    grounds: list[Ground]
    """The fitted prior of each layer."""
    levels: Array
    """By how much each leg reads above the map, in the field's units."""


def make_detail(
    soundings: Soundings,
    resolution: float,
    settings: Settings,
    is_whole: bool,
    executor: Executor | None = None,
) -> DetailFit:
    """Map `soundings` over the region of `settings`, with finest cells of `resolution` metres.

    The finest layer finds the outliers and the legs' levels, and each coarser one is fitted to what
    is left. `is_whole` is passed to the `Detail`. Raises InputError if the cells are too many for
    the memory, or too fine for the positions.
    """
    grounds: dict[float, Ground] = {}

    def mapped(some: Soundings, width: float, gate: float = 0.0) -> Mapped:
        lattice = _lattice(some.position, width, _tiles_of(settings, width))
        # Far from the track, a smooth prior would carry slopes on without end.
        smoothnesses = PREFERRED if width == resolution else (1,)
        grounds[width] = ground = tune(some, width, settings.sensor_noise, smoothnesses)
        return map_layer(some, lattice, ground, settings.sensor_noise, gate, executor)

    pieces, width = soundings.pieces(resolution / 2), resolution
    finest = mapped(soundings.averaged(pieces), resolution, settings.gate)
    kept = soundings[~finest.outliers[pieces]]
    levelled = replace(kept, value=kept.value - finest.levels[kept.leg])
    once = folded(levelled, resolution)
    layers = [mapped(once, resolution).layer if once else finest.layer]
    while _tiles_of(settings, width) is None:
        width *= COARSER
        averaged = levelled.averaged(levelled.pieces(width / 2))
        layers.append(mapped(folded(averaged, width) or averaged, width).layer)
    detail = Detail(tuple(layers), kept, finest.level, is_whole)
    return DetailFit(detail, finest.outliers[pieces], list(grounds.values()), finest.levels)


def _tiles_of(settings: Settings, width: float) -> Indices | None:
    """Return the region's lowest and highest tile, or None if it has too many to cover."""
    box = np.floor(np.reshape(settings.region, (2, 2)).T / width / TILE).astype(np.int64)
    return box if np.prod(box[1] - box[0] + 1.0) <= MOST_COVERING else None


def _lattice(places: Array, width: float, box: Indices | None) -> Lattice:
    if (farthest := np.abs(places).max()) >= (FARTHEST_CELL - 2 * REACH) * width:
        raise InputError(
            f"A resolution of {width:g} m is too fine for positions of {farthest:.3g} m. "
            "Raise resolution, or give positions from an origin nearby."
        )
    lattice = Lattice.around(places, width, REACH)
    count = len(lattice.tiles)
    require_memory(FLOATS_PER_TILE * count, f"A map of {count * TILE**2:,} cells", SMALLER_MAP)
    return lattice if box is None else lattice.with_box(*box)
