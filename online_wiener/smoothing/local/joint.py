"""Gauss-Newton steps on the track and a local map together, at one resolution.

Moving a piece of the map together with its track changes nothing. The linearised prior thinks that
it does, and would hold both in place. So a step may also warp the map smoothly, at little cost.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.estimators.local.lattice import TILE, Lattice, locate, pack, square
from online_wiener.smoothing.local.band import Band
from online_wiener.smoothing.local.knots import Knots, Path
from online_wiener.smoothing.local.regression import Regression
from online_wiener.smoothing.local.solver import misfit, solve
from online_wiener.smoothing.local.soundings import Soundings
from online_wiener.smoothing.local.system import Rows, System, arrange
from online_wiener.smoothing.local.tuning import tune
from online_wiener.smoothing.navigation import Navigation, Track

SMOOTHNESS = 2
"""That of the map whose slopes steer the track. A rougher one has noisy slopes."""
DEVIATION = 1.0
"""Of the held-out error nearby: what is added to a sounding's noise. With less, the lanes slide
to match each other's relief."""
REDUNDANCY = 1.5
"""So many soundings count as one in the track's covariance, since their deviations are alike."""
DEGREES_OF_FREEDOM = 5.0
"""Of the Student's t that weighs the soundings."""
STRAIN = 2.0
"""The standard deviation of the warp's gradient. With less, the map's prior bends the track."""
RESOLVED = 1.2
"""Times the sensor's noise: with no more than that left, finer cells have nothing to add."""
KNOT_SPACING = 2.0
"""In cells."""
MOST_UNKNOWNS = 400
"""Of the knots in a tile. Where the track passes again and again, they lie farther apart."""
WIDEST_CUT = 1000
"""The same for the knots' unknowns on a cut across the survey, whose cube is a step's cost."""


@dataclass(frozen=True, eq=False)
class TrackProblem:
    """A drifting track, with the `samples` at its `nodes`, and soundings `at_known_positions`."""

    navigation: Navigation
    reckoned: Track
    """What the navigation alone gives."""
    samples: Soundings
    nodes: Indices
    shifts: Array
    """From each sample's node to where it was measured."""
    at_known_positions: Soundings
    sensor_noise: float

    def samples_on(self, path: Path) -> Soundings:
        """Return the samples as `path` places them."""
        return replace(self.samples, position=path.position[self.nodes] + self.shifts)

    def part(self, chosen: Mask) -> "TrackProblem":
        """Keep only the `chosen` samples."""
        nodes, shifts = self.nodes[chosen], self.shifts[chosen]
        return replace(self, samples=self.samples[chosen], nodes=nodes, shifts=shifts)


class Appraisal(NamedTuple):
    """What the curvature says about a track."""

    cov: Array
    """At each node."""
    hidden: Array
    """For each sample: its held-out error if its stretch had no say in the track either, less
    that at the track as it is."""


class _Linearised(NamedTuple):
    groups: list[Rows]
    """The soundings' rows, and then the others that do not depend on the motion."""
    regression: Regression
    knot_codes: Indices


class Stage:
    """The problem on cells of one `resolution`, with the ground and the noise that `path` shows."""

    def __init__(
        self, problem: TrackProblem, path: Path, resolution: float, executor: Executor | None = None
    ) -> None:
        self._problem, self.resolution, self._executor = problem, resolution, executor
        samples = problem.samples_on(path)
        self._pieces = samples.pieces(resolution / 2)
        middles = samples.mean_of(problem.nodes.astype(float), self._pieces)
        self._nodes = np.rint(middles).astype(int)
        self._at_known_positions = problem.at_known_positions.averaged(
            problem.at_known_positions.pieces(resolution / 2)
        )
        spacing = _knot_spacing(problem.navigation, path, resolution)
        self._knots = Knots(problem.navigation, problem.reckoned, spacing)

        soundings = self._soundings(path)
        self._ground = ground = tune(soundings, resolution, problem.sensor_noise, (SMOOTHNESS,))
        sensor_noise = problem.sensor_noise / math.sqrt(soundings.count.mean())
        self.is_resolved = ground.noise <= RESOLVED * sensor_noise
        """Whether the cells, on `path`, leave only the sensor's noise unexplained."""
        regression, places = self._regression(soundings), soundings.position
        fit = regression.fit(ground, np.full(len(soundings), ground.noise**2))
        band = Band(soundings, fit, SMOOTHNESS)
        usual = band.roughness(places) * band.shape(places, np.median(fit.variances, keepdims=True))
        loose = np.append(self._knots.bridge[self._nodes], self._at_known_positions.cov[:, 0, 0])
        misplaced = loose * np.square(fit.surface.slope(places)).sum(axis=1)
        self._variances = ground.noise**2 + (DEVIATION * usual) ** 2 + misplaced
        self._weights, sizes = 1.0 / self._variances, np.abs(fit.errors)
        self.log_errors: Array = np.log(sizes + 0.1 * np.median(sizes) + 1e-3 * ground.noise)
        """For each sounding: how badly the rest of the survey predicts it on `path`."""

    def motion_cost(self, path: Path) -> float:
        """Return the negative log density of `path` by navigation alone, but for a constant."""
        groups = self._knots.rows(path, 0 * self._knots.nodes)
        return 0.5 * sum(float(rows.weights @ np.square(rows.targets)) for rows in groups)

    def step(self, path: Path, share: float) -> Path:
        """Return `path` after this `share` of a step. The map is solved afresh for each."""
        linear = self._linearise(path)
        system, _ = self._system(linear, self._knots.rows(path, linear.knot_codes))
        mean = solve(system, variances=False, executor=self._executor).mean
        change = mean[linear.regression.design.count :][: self._knots.count]
        return self._knots.moved(path, share * change)

    def appraise(self, path: Path) -> Appraisal:
        """Return the covariance of `path`, and its cross-validation."""
        linear, moving = self._linearise(path, REDUNDANCY), len(self._nodes)
        probes = self._knots.probes(linear.knot_codes)
        system, order = self._system(linear, [*self._knots.rows(path, linear.knot_codes), probes])
        reading = solve(system, variances=True, executor=self._executor).reading
        assert reading is not None
        back = order.argsort()
        cov = self._knots.covariances(reading.variances[back[-len(probes.codes) :]])
        at_rest = linear.regression.fit(self._ground, REDUNDANCY / self._weights).errors[:moving]
        return Appraisal(cov, (reading.held_out[back[:moving]] - at_rest)[self._pieces])

    def misfit(self, path: Path) -> Callable[[Navigation], float]:
        """Return the negative log evidence for other sizes of the motion's errors, about `path`."""
        linear = self._linearise(path, REDUNDANCY)

        def under(navigation: Navigation) -> float:
            rows = self._knots.under(navigation).rows(path, linear.knot_codes)
            return misfit(self._system(linear, rows)[0])

        return under

    def _soundings(self, path: Path) -> Soundings:
        samples = self._problem.samples_on(path)
        return Soundings.join([samples.averaged(self._pieces), self._at_known_positions])

    def _regression(self, soundings: Soundings) -> Regression:
        lattice = Lattice.around(soundings.position, self.resolution, 1.0)
        return Regression(soundings, lattice, self._ground.prior.side, self._executor)

    def _linearise(self, path: Path, redundancy: float = 1.0) -> _Linearised:
        """Return the rows about `path`. The unknowns are the map's, the knots' and the warp's."""
        soundings, ground, knots = self._soundings(path), self._ground, self._knots
        regression, places = self._regression(soundings), soundings.position
        surface, levels = regression.surface(ground, 1.0 / self._weights)
        design, lattice = regression.design, regression.design.lattice
        squares = np.square(soundings.value - surface(places) - levels[soundings.leg])
        self._weights = (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM * self._variances + squares)
        slope, codes, moving = surface.slope(places), lattice.codes[design.tile], len(self._nodes)
        columns, values = knots.place(self._nodes, slope[:moving])
        columns = np.vstack([design.count + columns, design.columns[moving:, :4]])
        values = np.pad(values, ((0, len(soundings) - moving), (0, 0)))
        of_warp, warping, strains = _warp(lattice, places, slope, design.count + knots.count)
        rows = Rows(
            np.column_stack([design.columns, columns, of_warp]),
            np.column_stack([design.values, values, warping]),
            soundings.value - ground.mean,
            self._weights / redundancy,
            codes,
        )
        # A knot lies in the leaf of the sounding that is next in time.
        knot_codes = codes[np.minimum(self._nodes.searchsorted(knots.nodes), moving - 1)]
        groups = [rows, design.level_rows(codes, ground.level), *strains]
        return _Linearised(groups, regression, knot_codes)

    def _system(self, linear: _Linearised, of_knots: list[Rows]) -> tuple[System, Indices]:
        design, stretches = linear.regression.design, linear.regression.stretches
        groups = linear.groups + [r._replace(columns=design.count + r.columns) for r in of_knots]
        information = self._ground.prior.information(self.resolution)
        return arrange(groups, design.patches, design.lattice.codes, information, stretches)[:2]


def _knot_spacing(navigation: Navigation, path: Path, resolution: float) -> float:
    tiles = np.unique(pack(locate(path.position, resolution)[0]), return_inverse=True)[1]
    longest = float(np.bincount(tiles, navigation.steps.distance).max())
    width = 2 + int(navigation.odometry.active.sum())
    extent = max(float(np.hypot(*np.ptp(path.position, axis=0))), resolution)
    passes = float(navigation.steps.distance.sum()) / extent
    crowded = extent * (width * passes / (WIDEST_CUT + 3.0 * extent / resolution)) ** 3
    return max(KNOT_SPACING * resolution, longest * width / MOST_UNKNOWNS, min(crowded, extent))


def _warp(
    lattice: Lattice, places: Array, slope: Array, first: int
) -> tuple[Indices, Array, list[Rows]]:
    """Return the columns and values of a warp at `places`, and the rows of its prior.

    It is bilinear in each tile, and its unknowns are the moves of the corners, from `first`.
    """
    packed = pack(lattice.tiles[:, None] + square(2))
    corners = np.unique(packed, return_inverse=True)[1].reshape(packed.shape)
    names = first + 2 * corners[:, :, None] + np.arange(2)
    tile, within = lattice.find(places)
    shares = np.abs(1 - square(2) - within[:, None] / TILE).prod(axis=2)
    values = -shares[:, :, None] * slope[:, None]
    edges = names[:, [[0, 1], [2, 3], [0, 2], [1, 3]]].swapaxes(2, 3).reshape(-1, 2)
    zeros, codes = np.zeros(len(edges)), np.repeat(lattice.codes, 8)
    weights = zeros + 0.5 / (STRAIN * TILE * lattice.resolution) ** 2  # two tiles share an edge
    strain = Rows(edges, zeros[:, None] + [1.0, -1.0], zeros, weights, codes)
    shift = Rows(names.reshape(-1, 1), zeros[:, None] + 1.0, zeros, 1e-4 * weights, codes)
    return names[tile].reshape(-1, 8), values.reshape(-1, 8), [strain, shift]
