"""A finished map at one resolution: its surface, and its error as a raster."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from online_wiener.core.validation import Array, Mask
from online_wiener.estimators.local.lattice import TILE, Lattice, Surface, square
from online_wiener.smoothing.local.band import Band, neighbours
from online_wiener.smoothing.local.regression import RASTER, Fit, Ground, Regression
from online_wiener.smoothing.local.soundings import Soundings
from online_wiener.smoothing.local.tuning import level_of

SLOW = 3
"""Cells between the places at which what changes slowly is worked out."""
UNEVEN, UNEVEN_SHARE = 1.2, 1e-3
"""The map is solved again if this share of the soundings has so many times the usual variance."""
TILES_AT_ONCE = 128
INSIDE = 1.0 - 1e-6
"""Keeps the places on a tile's far edges within it."""

Field = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Layer:
    """The `surface`, and the standard deviation of its error at RASTER in each tile."""

    surface: Surface
    raster: Array

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """Return the mean and its error at `points` (n, 2): NaN off the lattice."""
        tile, within = self.surface.lattice.find(points)
        corner = np.minimum((2.0 * within).astype(int), 2 * TILE - 1)
        std = np.zeros(len(points))
        for offset in square(2):
            share = np.abs(1 - offset - (2.0 * within - corner)).prod(axis=1)
            std += share * self.raster[tile, *(corner + offset).T]
        return self.surface(points), np.where(tile < 0, np.nan, std)


def sampled(field: Field, lattice: Lattice) -> Layer:
    """Return the layer on `lattice` that follows a smooth `field`, given as its mean and error."""
    side, count = TILE + 4, len(lattice.tiles)
    centres = lattice.points(square(side).astype(float) - 1.5)
    values = field(centres.reshape(-1, 2))[0].reshape(count, side, side)
    # A spline's coefficient is the field at its centre, less an eighth of its second difference.
    sharpen = np.eye(side)[1:-1] - np.diff(np.eye(side), 2, axis=0) / 8
    std = field(lattice.points(RASTER).reshape(-1, 2))[1].reshape(count, 2 * TILE + 1, -1)
    return Layer(Surface(lattice, sharpen @ values @ sharpen.T), np.asarray(std, dtype="float32"))


class Mapped(NamedTuple):
    """A layer, with what was learned on the way."""

    layer: Layer
    levels: Array
    """For each leg."""
    level: float
    """Their standard deviation."""
    outliers: Mask


def map_layer(
    soundings: Soundings,
    lattice: Lattice,
    ground: Ground,
    sensor_noise: float,
    gate: float,
    executor: Executor | None = None,
) -> Mapped:
    """Map `soundings`. One that lies `gate` held-out errors from the map itself is set aside."""
    regression = Regression(soundings, lattice, ground.prior.side, executor)
    even = np.full(len(soundings), ground.noise**2)
    fit = regression.fit(ground, even, raster=True)
    variances = even + _worse_placed(soundings, fit.surface)
    if is_levelled := bool(fit.levels.any()):
        ground = replace(ground, level=level_of(fit, ground))
    band = Band(soundings, fit, ground.prior.smoothness)
    outliers = _outliers(soundings, fit, band, variances, gate)
    if is_levelled or outliers.any() or (variances > UNEVEN * even).mean() > UNEVEN_SHARE:
        fit = regression.fit(ground, np.where(outliers, 1e6, 1.0) * variances, raster=True)
        fit = replace(fit, variances=np.where(outliers, np.inf, fit.variances))
        band = Band(soundings, fit, ground.prior.smoothness)
    # The noise that the sensor does not explain is relief finer than the cells.
    relief = max(ground.noise**2 - sensor_noise**2 * float(np.mean(1.0 / soundings.count)), 0.0)
    raster = _raster(soundings, fit, band, ground.noise**2, relief)
    surface = Surface(lattice, fit.surface.coefficients[:, : TILE + 2, : TILE + 2].copy())
    return Mapped(Layer(surface, raster), fit.levels, ground.level * is_levelled, outliers)


def _worse_placed(soundings: Soundings, surface: Surface) -> Array:
    """Return the variance that each sounding has from being worse placed than those around it."""
    pieces = soundings.averaged(numbers := soundings.pieces(SLOW * surface.lattice.resolution))
    usual = _Placing(pieces, surface.lattice.resolution)(pieces.position)[numbers]
    slope = surface.slope(soundings.position)
    return _along(slope, soundings.cov - usual).clip(0.0)


def _along(slope: Array, cov: Array) -> Array:
    return np.asarray(np.einsum("ni,nij,nj->n", slope, cov, slope))


def _outliers(soundings: Soundings, fit: Fit, band: Band, variances: Array, gate: float) -> Mask:
    places = soundings.position
    residuals = soundings.value - fit.surface(places) - fit.levels[soundings.leg]
    suspects = np.abs(residuals) > (gate or np.inf) * np.sqrt(variances)
    usual = band.roughness(places[suspects]) * band.shape(places[suspects], fit.variances[suspects])
    suspects[suspects] = np.abs(residuals[suspects]) > gate * usual
    return suspects


class _Placing:
    """The covariance of the map's position at any place. The best placed track counts most."""

    def __init__(self, pieces: Soundings, resolution: float) -> None:
        self._tree, self._cov = KDTree(pieces.position), pieces.cov
        self._weights = 1.0 / (np.trace(pieces.cov, axis1=1, axis2=2) + (0.1 * resolution) ** 2)

    def __call__(self, points: Array) -> Array:
        near, weights = neighbours(self._tree, points)
        weights *= self._weights[near]
        weights /= weights.sum(axis=1, keepdims=True)
        return np.asarray(np.einsum("nk,nkij->nij", weights, self._cov[near]))


def _raster(soundings: Soundings, fit: Fit, band: Band, noise: float, relief: float) -> Array:
    """Return the error of the field at RASTER in each tile, with that of its position."""
    lattice, side, count = fit.surface.lattice, 2 * TILE + 1, TILE // SLOW + 1
    pieces = soundings.averaged(soundings.pieces(SLOW * lattice.resolution))
    placing, rasters = _Placing(pieces, lattice.resolution), []
    along = np.maximum(1.0 - np.abs(np.arange(side)[:, None] / (2 * SLOW) - np.arange(count)), 0.0)
    refine = np.kron(along, along)
    for first in range(0, len(lattice.tiles), TILES_AT_ONCE):
        part = slice(first, first + TILES_AT_ONCE)
        some, variances = replace(lattice, tiles=lattice.tiles[part]), fit.raster[part].ravel()
        few = some.points(SLOW * square(count).astype(float)).reshape(-1, 2)
        points = some.points(INSIDE * RASTER + (1.0 - INSIDE)).reshape(-1, 2)
        roughness = (band.roughness(few).reshape(-1, count**2) @ refine.T).ravel()
        cov = (refine @ placing(few).reshape(-1, count**2, 4)).reshape(-1, 2, 2)
        total = np.square(roughness * band.shape(points, variances + noise))
        total *= (variances + relief) / (variances + noise)
        rasters.append(np.sqrt(total + _misplaced(fit.surface, points, cov)).astype(np.float32))
    return np.asarray(np.concatenate(rasters).reshape(-1, side, side))


def _misplaced(surface: Surface, points: Array, cov: Array) -> Array:
    """Return the mean squared change of the surface, when `points` are moved by errors of `cov`."""
    if cov.max() < (0.25 * surface.lattice.resolution) ** 2:
        return _along(surface.slope(points), cov)
    x = np.sqrt(cov[:, 0, 0]) + 1e-300
    first = np.column_stack([x, cov[:, 0, 1] / x])
    second = np.column_stack([0.0 * x, np.sqrt(np.abs(cov[:, 1, 1] - first[:, 1] ** 2))])
    here, total = surface(points), np.zeros(len(points))
    for axis in (first, second):
        ahead, behind = (
            np.square(surface(points + s * math.sqrt(2) * axis) - here) for s in (1, -1)
        )
        total += np.nan_to_num((np.fmax(ahead, behind) + np.fmin(ahead, behind)) / 4)
    return total
