"""Gauss-Newton steps on the track and a spline map together, at one resolution.

Moving a piece of the map together with its track changes no residual, and hardly changes the true
prior's cost. The linearised prior does charge for it, and would hold both in place. So each step
also has the unknowns of a smooth warp of the map, which costs little.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.fields.local.band import Band
from online_wiener.fields.local.knots import Knots, Path
from online_wiener.fields.local.regression import Regression
from online_wiener.fields.local.solver import misfit, solve
from online_wiener.fields.local.soundings import Soundings
from online_wiener.fields.local.system import Rows, System, arrange
from online_wiener.fields.local.tuning import tune
from online_wiener.model.lattice import TILE, Lattice, locate, pack, square
from online_wiener.solve.navigation import Navigation, Track

STEERING_SMOOTHNESS = 2
"""The Matérn ν of the map whose slopes correct the track. A rougher map has noisy slopes, and a
smoother one follows rough ground less well."""
HELD_OUT_SHARE = 1.0
"""The multiple of the typical held-out error nearby that is added, in quadrature, to a sounding's
noise. With less, the lanes slide to match each other's relief. With more, the track is corrected
less."""
REDUNDANCY = 1.5
"""This many soundings count as one in the track's covariance, since their errors are correlated. A
larger number states a wider error for the same track."""
STUDENT_DEGREES = 5.0
"""The degrees of freedom of the Student's t that weighs the soundings. Fewer resist outliers
better, and more use good soundings more efficiently."""
WARP_STRAIN = 2.0
"""The prior standard deviation of the warp's gradient, in metres per metre. With less, the map's
prior bends the track. With more, steps are damped less."""
RESOLVED = 1.2
"""A map whose residuals are within this many times the sensor's noise needs no finer cells. A
larger factor stops refining sooner, and may leave detail unused."""
KNOT_SPACING = 2.0
"""In cells: the least distance between knots along the track. Closer knots follow faster drift, and
add unknowns."""
MOST_UNKNOWNS = 400
"""The most unknowns of knots in one tile. Where the track passes again and again, the knots are
spaced more widely to keep to it. More follow the drift better, at a cost that grows with the cube.
"""
WIDEST_CUT = 1000
"""About the most unknowns of knots on a cut across the survey, for which the knots are spaced more
widely too. More follow the drift better, and a step's cost grows with their cube."""


@dataclass(frozen=True, eq=False)
class TrackProblem:
    """A drifting track to be corrected, with its samples and any soundings that are already placed.

    Attributes:
        navigation: The track's steps and fixes.
        reckoned: The track that navigation alone gives.
        samples: The n samples taken along it, each as a sounding.
        nodes: (n,), the node of each sample.
        shifts: (n, 2), the offset in metres from each sample's node to where it was measured.
        at_known_positions: Soundings of other legs or missions, which shape the map but do not
            move.
        sensor_noise: The standard deviation of one sample's noise, in the field's unit.
    """

    navigation: Navigation
    reckoned: Track
    samples: Soundings
    nodes: Indices
    shifts: Array
    at_known_positions: Soundings
    sensor_noise: float

    def samples_on(self, path: Path) -> Soundings:
        """Return the samples at the positions that `path` gives them."""
        return replace(self.samples, position=path.position[self.nodes] + self.shifts)

    def part(self, chosen: Mask) -> "TrackProblem":
        """Return the same problem with only the `chosen` samples."""
        nodes, shifts = self.nodes[chosen], self.shifts[chosen]
        return replace(self, samples=self.samples[chosen], nodes=nodes, shifts=shifts)


class Uncertainty(NamedTuple):
    """The error of a fitted track, from the curvature of the cost."""

    cov: Array
    """(T, 2, 2): the covariance of the position at each node, in m²."""
    hidden: Array
    """For each sample: its held-out error if its stretch were left out of the track's fit too, less
    its held-out error on the track as it is."""


class _Linearised(NamedTuple):
    groups: list[Rows]
    """The soundings' rows, and then the others that do not depend on the motion model."""
    regression: Regression
    knot_codes: Indices


class Stage:
    """The joint problem on cells of one `resolution`, in metres.

    The map's prior and the soundings' noise are tuned once, with the samples placed on `path`. The
    robust weights are updated at each linearisation, so a result depends on the calls before it.
    """

    def __init__(
        self, problem: TrackProblem, path: Path, resolution: float, executor: Executor | None = None
    ) -> None:
        self._problem, self.resolution, self._executor = problem, resolution, executor
        samples = problem.samples_on(path)
        self._pieces = samples.pieces(resolution / 2)
        middles = samples.mean_of(problem.nodes.astype(float), self._pieces)
        self._nodes = np.rint(middles).astype(int)
        known = problem.at_known_positions
        self._at_known_positions = known.averaged(known.pieces(resolution / 2))
        spacing = _knot_spacing(problem.navigation, path, resolution)
        self._knots = Knots(problem.navigation, problem.reckoned, spacing)

        soundings = self._soundings(path)
        self._ground = ground = tune(
            soundings, resolution, problem.sensor_noise, (STEERING_SMOOTHNESS,)
        )
        sensor_noise = problem.sensor_noise / math.sqrt(soundings.count.mean())
        self.is_resolved = ground.noise <= RESOLVED * sensor_noise
        """Whether the map on `path` leaves only the sensor's noise, so that finer cells add
        nothing."""
        regression, places = self._regression(soundings), soundings.position
        fit = regression.fit(ground, np.full(len(soundings), ground.noise**2))
        band = Band(soundings, fit, STEERING_SMOOTHNESS)
        usual = band.roughness(places) * band.shape(places, np.median(fit.variances, keepdims=True))
        loose = np.append(self._knots.bridge[self._nodes], self._at_known_positions.cov[:, 0, 0])
        misplaced = loose * np.square(fit.surface.slope(places)).sum(axis=1)
        self._variances = ground.noise**2 + (HELD_OUT_SHARE * usual) ** 2 + misplaced
        self._weights, sizes = 1.0 / self._variances, np.abs(fit.errors)
        self.log_errors: Array = np.log(sizes + 0.1 * np.median(sizes) + 1e-3 * ground.noise)
        """The log size of each sounding's held-out error on `path`. Its mean compares two paths."""

    def motion_cost(self, path: Path) -> float:
        """Return the negative log density of `path` under navigation alone, up to a constant."""
        groups = self._knots.rows(path, 0 * self._knots.nodes)
        return 0.5 * sum(float(rows.weights @ np.square(rows.targets)) for rows in groups)

    def step(self, path: Path, share: float) -> Path:
        """Return `path` after this `share` of a Gauss-Newton step. The map is solved afresh."""
        linear = self._linearise(path)
        system, _ = self._system(linear, self._knots.rows(path, linear.knot_codes))
        mean = solve(system, variances=False, executor=self._executor).mean
        change = mean[linear.regression.design.count :][: self._knots.count]
        return self._knots.moved(path, share * change)

    def uncertainty(self, path: Path) -> Uncertainty:
        """Return the covariance of `path`, and how much fitting it reduced the held-out errors."""
        linear, moving = self._linearise(path, REDUNDANCY), len(self._nodes)
        probes = self._knots.probes(linear.knot_codes)
        system, order = self._system(linear, [*self._knots.rows(path, linear.knot_codes), probes])
        diagnostics = solve(system, variances=True, executor=self._executor).diagnostics
        assert diagnostics is not None
        back = order.argsort()
        cov = self._knots.covariances(diagnostics.variances[back[-len(probes.codes) :]])
        at_rest = linear.regression.fit(self._ground, REDUNDANCY / self._weights).errors[:moving]
        return Uncertainty(cov, (diagnostics.held_out[back[:moving]] - at_rest)[self._pieces])

    def misfit(self, path: Path) -> Callable[[Navigation], float]:
        """Return the negative log marginal likelihood as a function of the navigation's errors.

        The soundings are linearised once, about `path`. The function takes a navigation with the
        same steps and fixes, but another drift or other sizes of the odometry's errors.
        """
        linear = self._linearise(path, REDUNDANCY)

        def under(navigation: Navigation) -> float:
            rows = self._knots.rows(path, linear.knot_codes, navigation)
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
        self._weights = (STUDENT_DEGREES + 1) / (STUDENT_DEGREES * self._variances + squares)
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
        # Each knot is put in the leaf of the first sounding that follows it in time.
        knot_codes = codes[np.minimum(self._nodes.searchsorted(knots.nodes), moving - 1)]
        groups = [rows, design.level_rows(codes, ground.level), *strains]
        return _Linearised(groups, regression, knot_codes)

    def _system(self, linear: _Linearised, of_knots: list[Rows]) -> tuple[System, Indices]:
        design, stretches = linear.regression.design, linear.regression.stretches
        groups = linear.groups + [r._replace(columns=design.count + r.columns) for r in of_knots]
        information = self._ground.prior.information(self.resolution)
        return arrange(groups, design.patches, design.lattice.codes, information, stretches)[:2]


def _knot_spacing(navigation: Navigation, path: Path, resolution: float) -> float:
    """Return the knots' spacing in metres: KNOT_SPACING cells, or more to keep a step cheap."""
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
    """Return the columns and values (n, 8) of a warp at `places`, and the rows of its prior.

    The warp is bilinear in each tile. Its unknowns are the displacements of the tiles' corners,
    numbered from `first`. `slope` (n, 2) is the map's gradient at the places.
    """
    packed = pack(lattice.tiles[:, None] + square(2))
    corners = np.unique(packed, return_inverse=True)[1].reshape(packed.shape)
    names = first + 2 * corners[:, :, None] + np.arange(2)
    tile, within = lattice.find(places)
    shares = np.abs(1 - square(2) - within[:, None] / TILE).prod(axis=2)
    values = -shares[:, :, None] * slope[:, None]
    edges = names[:, [[0, 1], [2, 3], [0, 2], [1, 3]]].swapaxes(2, 3).reshape(-1, 2)
    zeros, codes = np.zeros(len(edges)), np.repeat(lattice.codes, 8)
    # Two tiles share an edge, so each gives it half of its weight.
    weights = zeros + 0.5 / (WARP_STRAIN * TILE * lattice.resolution) ** 2
    strain = Rows(edges, zeros[:, None] + [1.0, -1.0], zeros, weights, codes)
    shift = Rows(names.reshape(-1, 1), zeros[:, None] + 1.0, zeros, 1e-4 * weights, codes)
    return names[tile].reshape(-1, 8), values.reshape(-1, 8), [strain, shift]
