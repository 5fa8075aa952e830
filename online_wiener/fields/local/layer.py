"""A finished map at one resolution: its surface, and its standard deviation as a raster."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from online_wiener.core.validation import Array, Mask
from online_wiener.fields.local.band import Band, neighbours
from online_wiener.fields.local.regression import RASTER, Fit, Ground, Regression
from online_wiener.fields.local.soundings import Soundings
from online_wiener.fields.local.tuning import level_of
from online_wiener.model.lattice import TILE, Lattice, Surface, square

COARSE_SPACING = 3
"""In cells: the spacing at which the local error scale and the position's covariance are computed,
before they are interpolated. A wider one is quicker, and blurs them. It must divide TILE."""
UNEVEN, UNEVEN_SHARE = 1.2, 1e-3
"""The map is solved again if over UNEVEN_SHARE of the soundings have more than UNEVEN times the
usual noise variance. Lower values weigh badly placed soundings down more often, for a second solve.
"""
TILES_AT_ONCE = 128
"""Tiles whose raster is computed at once. More take fewer calls, and more memory."""
INSIDE = 1.0 - 1e-6
"""Shrinks RASTER slightly, so that the places on a tile's edges fall within that tile."""

Field = Callable[[Array], tuple[Array, Array]]
"""Takes points (n, 2) in metres, and returns the field's mean and standard deviation, each (n,)."""


@dataclass(frozen=True, eq=False)
class Layer:
    """A map's `surface`, and the standard deviation of its error at RASTER in each tile.

    `raster` is (tiles, 2 TILE + 1, 2 TILE + 1), in the field's unit.
    """

    surface: Surface
    raster: Array

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """Return the mean and standard deviation at `points` (n, 2), or NaN off the lattice."""
        tile, within = self.surface.lattice.find(points)
        corner = np.minimum((2.0 * within).astype(int), 2 * TILE - 1)
        std = np.zeros(len(points))
        for offset in square(2):
            share = np.abs(1 - offset - (2.0 * within - corner)).prod(axis=1)
            std += share * self.raster[tile, *(corner + offset).T]
        return self.surface(points), np.where(tile < 0, np.nan, std)


def sampled(field: Field, lattice: Lattice) -> Layer:
    """Return the layer on `lattice` that approximates a smooth `field` and its error."""
    side, count = TILE + 4, len(lattice.tiles)
    centres = lattice.points(square(side).astype(float) - 1.5)
    values = field(centres.reshape(-1, 2))[0].reshape(count, side, side)
    # A spline's coefficient is the field at its centre, less an eighth of its second difference.
    sharpen = np.eye(side)[1:-1] - np.diff(np.eye(side), 2, axis=0) / 8
    std = field(lattice.points(RASTER).reshape(-1, 2))[1].reshape(count, 2 * TILE + 1, -1)
    return Layer(Surface(lattice, sharpen @ values @ sharpen.T), np.asarray(std, dtype="float32"))


class Mapped(NamedTuple):
    """A layer, with what else was estimated in making it."""

    layer: Layer
    levels: Array
    """(legs,): the level of each leg, in the field's unit."""
    level: float
    """The standard deviation of a leg's level, or 0 if no legs cross."""
    outliers: Mask
    """Which soundings were set aside."""


def map_layer(
    soundings: Soundings,
    lattice: Lattice,
    ground: Ground,
    sensor_noise: float,
    gate: float,
    executor: Executor | None = None,
) -> Mapped:
    """Map `soundings`, and measure the map's error by cross-validation.

    The map is solved a second time if the first shows outliers, levels or badly placed soundings.

    Args:
        soundings: The survey.
        lattice: The tiles to map, which must cover the soundings.
        ground: The prior, as `tune` gives it.
        sensor_noise: The standard deviation of one sample's noise, in the field's unit.
        gate: A sounding is set aside if its residual is over this many times both its own noise and
            the held-out error nearby. 0 keeps them all.
        executor: Solves the parts of a large map.
    """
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
    """Return the variance that each sounding gains from being worse placed than its neighbours."""
    pieces = soundings.averaged(
        numbers := soundings.pieces(COARSE_SPACING * surface.lattice.resolution)
    )
    usual = _PositionCovariance(pieces, surface.lattice.resolution)(pieces.position)[numbers]
    slope = surface.slope(soundings.position)
    return _along(slope, soundings.cov - usual).clip(0.0)


def _along(slope: Array, cov: Array) -> Array:
    """Return the variance gᵀ Σ g that a position's covariance Σ gives a field of gradient g."""
    return np.asarray(np.einsum("ni,nij,nj->n", slope, cov, slope))


def _outliers(soundings: Soundings, fit: Fit, band: Band, variances: Array, gate: float) -> Mask:
    places = soundings.position
    residuals = soundings.value - fit.surface(places) - fit.levels[soundings.leg]
    suspects = np.abs(residuals) > (gate or np.inf) * np.sqrt(variances)
    usual = band.roughness(places[suspects]) * band.shape(places[suspects], fit.variances[suspects])
    suspects[suspects] = np.abs(residuals[suspects]) > gate * usual
    # If most are beyond the gate, then the gate is at fault rather than the soundings.
    return suspects if suspects.mean() <= 0.5 else np.zeros_like(suspects)


class _PositionCovariance:
    """The covariance of the map's position at any place, interpolated from the track nearby.

    The best placed pieces of track have the most weight.
    """

    def __init__(self, pieces: Soundings, resolution: float) -> None:
        self._tree, self._cov = KDTree(pieces.position), pieces.cov
        self._weights = 1.0 / (np.trace(pieces.cov, axis1=1, axis2=2) + (0.1 * resolution) ** 2)

    def __call__(self, points: Array) -> Array:
        near, weights = neighbours(self._tree, points)
        weights *= self._weights[near]
        weights /= weights.sum(axis=1, keepdims=True)
        return np.asarray(np.einsum("nk,nkij->nij", weights, self._cov[near]))


def _raster(soundings: Soundings, fit: Fit, band: Band, noise: float, relief: float) -> Array:
    """Return the standard deviation at RASTER in each tile, with the effect of position errors.

    The band gives the error of a new sounding. Of its `noise` variance, only `relief` is an error
    of the map, so the rest is scaled out.
    """
    lattice, side, count = fit.surface.lattice, 2 * TILE + 1, TILE // COARSE_SPACING + 1
    pieces = soundings.averaged(soundings.pieces(COARSE_SPACING * lattice.resolution))
    position_cov, rasters = _PositionCovariance(pieces, lattice.resolution), []
    along = np.maximum(
        1.0 - np.abs(np.arange(side)[:, None] / (2 * COARSE_SPACING) - np.arange(count)), 0.0
    )
    refine = np.kron(along, along)
    for first in range(0, len(lattice.tiles), TILES_AT_ONCE):
        part = slice(first, first + TILES_AT_ONCE)
        some, variances = replace(lattice, tiles=lattice.tiles[part]), fit.raster[part].ravel()
        few = some.points(COARSE_SPACING * square(count).astype(float)).reshape(-1, 2)
        points = some.points(INSIDE * RASTER + (1.0 - INSIDE)).reshape(-1, 2)
        roughness = (band.roughness(few).reshape(-1, count**2) @ refine.T).ravel()
        cov = (refine @ position_cov(few).reshape(-1, count**2, 4)).reshape(-1, 2, 2)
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
