"""The map that soundings give at known positions, with a level for each leg that meets another."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.estimators.local.lattice import TILE, Lattice, Surface, pack, splines, square
from online_wiener.estimators.local.prior import LocalPrior
from online_wiener.smoothing.local.solver import Solution, solve
from online_wiener.smoothing.local.soundings import Soundings
from online_wiener.smoothing.local.system import NO_PROBES, Rows, arrange

LONGEST_STRETCH = 32
"""Soundings that are held out together. A straight pass across a tile has fewer."""
FEWEST_STRETCHES = 16
MARGIN = 2.0
"""In cells. Nearer to an end of its stretch, a sounding is predicted by its own track."""
FEWEST_INNER = 50
RASTER = square(2 * TILE + 1) / 2
"""The places in a tile, half a cell apart, at which the map's variance is worked out."""


@dataclass(frozen=True)
class Ground:
    """A sounding is `mean` + the field + its leg's level + noise, by standard deviations."""

    mean: float
    prior: LocalPrior
    level: float
    noise: float

    def scaled(self, factor: float) -> "Ground":
        """Multiply every standard deviation by `factor`, which leaves the map as it is."""
        prior = replace(self.prior, amplitude=factor * self.prior.amplitude)
        return Ground(self.mean, prior, factor * self.level, factor * self.noise)


@dataclass(frozen=True, eq=False)
class Fit:
    """A map, and how well it predicts each stretch of track from the rest of the survey."""

    surface: Surface
    levels: Array
    """For each leg; 0 for one that crosses no other."""
    level_variances: Array
    errors: Array
    """Each sounding less its prediction, with its stretch left out."""
    variances: Array
    """What the model expects of the squares of those errors."""
    raster: Array
    """The map's variance at RASTER in each tile."""
    stretches: Indices
    is_far: Mask
    """For each sounding: whether it lies MARGIN from both ends of its stretch."""

    @property
    def inner(self) -> Mask:
        """The soundings that are predicted as a place between the lanes is, or all if few are."""
        known = np.isfinite(self.variances)
        return known & self.is_far if (known & self.is_far).sum() >= FEWEST_INNER else known


class Design:
    """The rows that `soundings` bring. The unknowns are the splines, and then the levels."""

    def __init__(self, soundings: Soundings, lattice: Lattice, side: int) -> None:
        self.lattice, self.side, self.patches = lattice, side, lattice.patches(side)
        self.tile, within = lattice.find(soundings.position)
        near, values = splines(within, side)
        columns, self.first_level = self.patches[self.tile[:, None], near], self.patches.max() + 1
        self.levelled = _crossing_legs(soundings, lattice.resolution)
        self.count = int(self.first_level) + len(self.levelled)
        if len(self.levelled):
            index = np.searchsorted(self.levelled, soundings.leg)
            crosses = np.isin(soundings.leg, self.levelled)
            level = np.where(crosses, self.first_level + index, columns[:, 0])
            columns, values = np.column_stack([columns, level]), np.column_stack([values, crosses])
        self.columns, self.values, self._legs = columns, values, soundings.leg

    def level_rows(self, codes: Indices, std: float) -> Rows:
        """Return the prior of the levels, given the leaf of each sounding."""
        legs, firsts = np.unique(self._legs, return_index=True)
        n, places = len(self.levelled), codes[firsts[np.isin(legs, self.levelled)]]
        columns = self.first_level + np.arange(n)[:, None]
        return Rows(columns, np.ones((n, 1)), np.zeros(n), np.full(n, std**-2), places)

    def surface(self, unknowns: Array, mean: float) -> Surface:
        """Return the map in a solution. Splines sum to one, so each takes the `mean`."""
        return Surface(
            self.lattice, unknowns[self.patches].reshape(-1, self.side, self.side) + mean
        )

    def by_leg(self, of_levels: Array) -> Array:
        """Return a value for each leg from those of the levels, and 0 for the rest."""
        values = np.zeros(self._legs.max() + 1)
        values[self.levelled] = of_levels
        return values


class Regression:
    """Solves for the map again and again, under any prior whose patches have this `side`."""

    def __init__(
        self, soundings: Soundings, lattice: Lattice, side: int, executor: Executor | None = None
    ) -> None:
        self.design = design = Design(soundings, lattice, side)
        self._values, self._executor = soundings.value, executor
        codes, blank = lattice.codes[design.tile], np.zeros(len(soundings))
        self.stretches = _stretches(design.tile, soundings.leg)
        self._is_far = (
            _from_the_ends(soundings.position, self.stretches) >= MARGIN * lattice.resolution
        )
        groups = [
            Rows(design.columns, design.values, blank, blank, codes),
            design.level_rows(codes, 1),
        ]
        self._system, self._order, self._patch_order = arrange(
            groups, design.patches, lattice.codes, np.empty((0, 0)), self.stretches
        )

    def surface(self, ground: Ground, variances: Array) -> tuple[Surface, Array]:
        """Return only the map and the levels, for soundings whose noise has `variances`."""
        mean = self._solve(ground, variances, False, NO_PROBES).mean
        design = self.design
        return design.surface(mean, ground.mean), design.by_leg(mean[design.first_level :])

    def fit(self, ground: Ground, variances: Array, *, raster: bool = False) -> Fit:
        """Return the map with its cross-validation and, if asked, the `raster` of its variance."""
        design, n = self.design, len(variances)
        probes = splines(RASTER, design.side) if raster else NO_PROBES
        mean, reading = self._solve(ground, variances, True, probes)
        assert reading is not None
        back = self._order.argsort()
        return Fit(
            design.surface(mean, ground.mean),
            design.by_leg(mean[design.first_level :]),
            design.by_leg(reading.variances[back[n:]]),
            reading.held_out[back[:n]],
            reading.held_out_variances[back[:n]],
            reading.patch_variances[self._patch_order.argsort()],
            self.stretches,
            self._is_far,
        )

    def _solve(
        self, ground: Ground, variances: Array, is_read: bool, probes: tuple[Indices, Array]
    ) -> Solution:
        levels = np.ones(len(self.design.levelled))
        system = replace(
            self._system,
            targets=np.append(self._values - ground.mean, 0.0 * levels)[self._order],
            weights=np.append(1.0 / variances, levels / ground.level**2)[self._order],
            information=ground.prior.information(self.design.lattice.resolution),
            probes=probes,
        )
        return solve(system, variances=is_read, executor=self._executor)


def _stretches(tiles: Indices, legs: Indices) -> Indices:
    """Number the soundings by their pass across a tile, and cut up a pass that lingers."""
    is_new = (np.diff(tiles, prepend=-1) != 0) | (np.diff(legs, prepend=-1) != 0)
    rank = np.arange(len(tiles)) - np.flatnonzero(is_new)[np.cumsum(is_new) - 1]
    longest = min(LONGEST_STRETCH, 1 + len(tiles) // FEWEST_STRETCHES)
    return np.asarray(np.cumsum(rank % longest == 0) - 1)


def _from_the_ends(places: Array, stretches: Indices) -> Array:
    firsts = np.flatnonzero(np.diff(stretches, prepend=-1))
    ends = (firsts, np.append(firsts[1:], len(stretches)) - 1)
    return np.asarray(np.minimum(*(np.hypot(*(places - places[e[stretches]]).T) for e in ends)))


def _crossing_legs(soundings: Soundings, resolution: float) -> Indices:
    """Return the legs that share a cell with another, but not only where they join end to end."""
    cells = pack(np.floor(soundings.position / resolution).astype(np.int64))
    order = cells.argsort(kind="stable")
    legs = soundings.leg[order]
    meet = (np.diff(cells[order]) == 0) & (np.diff(legs) != 0) & (np.diff(order) > 1)
    return np.union1d(legs[:-1][meet], legs[1:][meet])
