"""Bayesian regression of a spline map on soundings at known positions, with cross-validation.

Each leg that crosses another also gets a level: an unknown offset of all its soundings, such as a
tide or a draft.
"""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.fields.local.solver import Solution, solve
from online_wiener.fields.local.soundings import Soundings
from online_wiener.fields.local.system import NO_PROBES, Rows, arrange
from online_wiener.model.lattice import TILE, Lattice, Surface, pack, splines, square
from online_wiener.model.matern import LocalPrior

LONGEST_STRETCH = 32
"""The most soundings that are held out together. A straight pass across a tile has fewer. The work
on a stretch grows with the cube of its length, and shorter ones are predicted too well by their
neighbours on the track."""
FEWEST_STRETCHES = 16
"""A short survey is cut into about this many stretches at least. More leave more data to predict
each one from, but test the map over smaller gaps."""
END_MARGIN = 2.0
"""In cells. A sounding that is nearer to an end of its stretch is predicted by its own track, and
says little of the error between lanes. A wider margin leaves fewer soundings to judge by."""
FEWEST_INNER = 50
"""With fewer soundings clear of END_MARGIN than this, all are used. A smaller number accepts
noisier statistics, and a larger one more often includes the optimistic errors at the ends."""
RASTER = square(2 * TILE + 1) / 2
"""The places in a tile, in cells and half a cell apart, at which the map's variance is computed."""


@dataclass(frozen=True)
class Ground:
    """The prior of the soundings: each is `mean` + the field + its leg's level + white noise.

    `prior` is that of the field. `level` and `noise` are standard deviations, in the field's unit.
    """

    mean: float
    prior: LocalPrior
    level: float
    noise: float

    def scaled(self, factor: float) -> "Ground":
        """Multiply every standard deviation by `factor`, which leaves the map's mean as it is."""
        prior = replace(self.prior, amplitude=factor * self.prior.amplitude)
        return Ground(self.mean, prior, factor * self.level, factor * self.noise)


@dataclass(frozen=True, eq=False)
class Fit:
    """A map of n soundings, and how well it predicts each stretch from the rest of the survey."""

    surface: Surface
    levels: Array
    """(legs,): the estimated level of each leg, or 0 for one that crosses no other."""
    level_variances: Array
    """(legs,): the posterior variance of each level, or 0 likewise."""
    errors: Array
    """(n,): the held-out errors, in the field's unit."""
    variances: Array
    """(n,): the variance that the model expects of each error, or infinity where it is unknown."""
    raster: Array
    """(tiles, places): the map's posterior variance at RASTER, if it was asked for."""
    stretches: Indices
    """(n,): the number of each sounding's stretch."""
    is_far: Mask
    """(n,): whether each sounding lies at least END_MARGIN from both ends of its stretch."""

    @property
    def inner(self) -> Mask:
        """A mask of the soundings whose held-out errors resemble those between the lanes.

        If there are too few, it holds all whose errors are known.
        """
        known = np.isfinite(self.variances)
        return known & self.is_far if (known & self.is_far).sum() >= FEWEST_INNER else known


class Design:
    """The sparse design matrix of n `soundings`. Its unknowns are the splines, and then the levels.

    Attributes:
        columns: (n, 9), the splines of each sounding, with a tenth column if there are levels.
        values: Their coefficients, in the same shape.
        tile: (n,), the index of each sounding's tile in the lattice.
        patches: (tiles, side²), the unknowns of each patch.
        levelled: The legs that have a level, sorted.
        first_level: The number of the first level among the unknowns.
        count: The number of unknowns.
    """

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
        """Return the levels' prior of deviation `std`. `codes` (n,) are the soundings' leaves."""
        legs, firsts = np.unique(self._legs, return_index=True)
        n, places = len(self.levelled), codes[firsts[np.isin(legs, self.levelled)]]
        columns = self.first_level + np.arange(n)[:, None]
        return Rows(columns, np.ones((n, 1)), np.zeros(n), np.full(n, std**-2), places)

    def surface(self, unknowns: Array, mean: float) -> Surface:
        """Return the map in a solution. Splines sum to one, so `mean` is added to each."""
        return Surface(
            self.lattice, unknowns[self.patches].reshape(-1, self.side, self.side) + mean
        )

    def by_leg(self, of_levels: Array) -> Array:
        """Return a value for each leg from those of the levels, and 0 for the rest."""
        values = np.zeros(self._legs.max() + 1)
        values[self.levelled] = of_levels
        return values


class Regression:
    """Maps fixed soundings repeatedly, under any prior whose patches have this `side`.

    The sparsity is analysed once. `lattice` must cover the soundings, and the `executor` solves the
    parts of a large map.
    """

    def __init__(
        self, soundings: Soundings, lattice: Lattice, side: int, executor: Executor | None = None
    ) -> None:
        self.design = design = Design(soundings, lattice, side)
        self._values, self._executor = soundings.value, executor
        codes, blank = lattice.codes[design.tile], np.zeros(len(soundings))
        self.stretches = _stretches(design.tile, soundings.leg)
        self._is_far = (
            _from_the_ends(soundings.position, self.stretches) >= END_MARGIN * lattice.resolution
        )
        groups = [
            Rows(design.columns, design.values, blank, blank, codes),
            design.level_rows(codes, 1),
        ]
        self._system, self._order, self._patch_order = arrange(
            groups, design.patches, lattice.codes, np.empty((0, 0)), self.stretches
        )

    def surface(self, ground: Ground, variances: Array) -> tuple[Surface, Array]:
        """Return only the map and each leg's level, for soundings of noise `variances` (n,)."""
        mean = self._solve(ground, variances, False, NO_PROBES).mean
        design = self.design
        return design.surface(mean, ground.mean), design.by_leg(mean[design.first_level :])

    def fit(self, ground: Ground, variances: Array, *, raster: bool = False) -> Fit:
        """Return the map with its cross-validation, for soundings of noise `variances` (n,).

        With `raster`, the map's variance is computed all over each tile too.
        """
        design, n = self.design, len(variances)
        probes = splines(RASTER, design.side) if raster else NO_PROBES
        mean, diagnostics = self._solve(ground, variances, True, probes)
        assert diagnostics is not None
        back = self._order.argsort()
        return Fit(
            design.surface(mean, ground.mean),
            design.by_leg(mean[design.first_level :]),
            design.by_leg(diagnostics.variances[back[n:]]),
            diagnostics.held_out[back[:n]],
            diagnostics.held_out_variances[back[:n]],
            diagnostics.patch_variances[self._patch_order.argsort()],
            self.stretches,
            self._is_far,
        )

    def _solve(
        self, ground: Ground, variances: Array, with_variances: bool, probes: tuple[Indices, Array]
    ) -> Solution:
        levels = np.ones(len(self.design.levelled))
        system = replace(
            self._system,
            targets=np.append(self._values - ground.mean, 0.0 * levels)[self._order],
            weights=np.append(1.0 / variances, levels / ground.level**2)[self._order],
            information=ground.prior.information(self.design.lattice.resolution),
            probes=probes,
        )
        return solve(system, variances=with_variances, executor=self._executor)


def _stretches(tiles: Indices, legs: Indices) -> Indices:
    """Number the soundings by their pass across a tile, and split a pass that is too long."""
    is_new = (np.diff(tiles, prepend=-1) != 0) | (np.diff(legs, prepend=-1) != 0)
    rank = np.arange(len(tiles)) - np.flatnonzero(is_new)[np.cumsum(is_new) - 1]
    longest = min(LONGEST_STRETCH, 1 + len(tiles) // FEWEST_STRETCHES)
    return np.asarray(np.cumsum(rank % longest == 0) - 1)


def _from_the_ends(places: Array, stretches: Indices) -> Array:
    """Return each place's distance from the nearer end of its stretch."""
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
