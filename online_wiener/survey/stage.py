"""The objective of a drifting track together with its map, on cells of one width."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from online_wiener.core.validation import Array, Indices
from online_wiener.data.mission import Mission
from online_wiener.fields.band import Band
from online_wiener.fields.regression import Regression
from online_wiener.fields.soundings import Soundings
from online_wiener.fields.tuning import Search, roughness_of, tune
from online_wiener.model.lattice import Lattice, locate, pack
from online_wiener.solve.factors import TRACK, WARP
from online_wiener.solve.factors.warp import Warp
from online_wiener.solve.knots import Knots, Path
from online_wiener.solve.losses import Student
from online_wiener.solve.navigation import Navigation, Track
from online_wiener.solve.optimiser import optimise
from online_wiener.solve.problem import Factor, Problem, Variables
from online_wiener.survey.navigation import Navigated

FEWEST_DRIFTING = 20
"""Samples on dead-reckoned legs that it takes to correct a track. Fewer would bend it by chance."""
STEPS, SETTLED = 6, 0.02
"""A stage ends after this many steps, or with one that moves the track by less than this share of a
cell. More steps end nearer to the optimum, and each takes two passes of the tree."""
SWING = 0.05
"""A stage also ends with a step that turns back, if it is shorter than this share of a cell. More
ends sooner, and less swings about the optimum for longer."""
MARGIN = 1.0
"""In cells: how far a stage's lattice reaches beyond the soundings. A sounding that leaves it holds
the step back, and a wider one has more tiles."""
STEERING = Search(smoothnesses=(2,), tiles=32)
"""How the map whose slopes correct the track is tuned. A rougher map than ν = 2 has noisy slopes,
and a smoother one follows rough ground less well."""
REDUNDANCY = 1.5
"""This many soundings count as one in the track's covariance, since their errors are correlated. A
larger number states a wider error for the same track."""
LOSS = Student(5.0)
"""That of the soundings. Fewer degrees of freedom resist outliers better, and more use good
soundings more efficiently."""
RESOLVED = 1.2
"""A map whose residuals are within this many times the sensor's noise needs no finer cells. A
larger factor stops refining sooner, and may leave detail unused."""
KNOT_SPACING = 2.0
"""In cells: the least distance between knots along the track. Closer knots follow faster drift, and
add variables."""
MOST_IN_TILE, MOST_ON_CUT = 400, 1000
"""About the most variables of knots in one tile, and on a cut across the survey. Where the track
passes again and again, the knots are spaced more widely to keep to these. More follow the drift
better, and a step's cost grows with their cube."""


def soundings_of(mission: Mission, track: Track) -> Soundings:
    """Return each observation of `mission` as a sounding on `track`."""
    seen = mission.observations
    plain = Soundings.of(
        mission.places(track.position), seen.value, mission.trajectory.leg[seen.pose]
    )
    is_shared = np.bincount(seen.pose)[seen.pose] > 1
    is_beam = is_shared & (seen.offset != seen.offset[seen.pose.searchsorted(seen.pose)]).any(
        axis=1
    )
    return replace(plain, cov=track.cov[seen.pose], is_beam=is_beam)


@dataclass(frozen=True, eq=False)
class Drifting:
    """The dead-reckoned legs of a mission, and any soundings that are already placed.

    Attributes:
        navigation: The steps and the fixes of those legs.
        reckoned: The track that navigation alone gives.
        samples: The n samples taken along it, each as a sounding.
        poses: (n,), the pose of each sample.
        placed: Soundings of other legs or missions, which shape the map but do not move.
        sensor_noise: The standard deviation of one sample's noise, in the field's unit.
    """

    navigation: Navigation
    reckoned: Track
    samples: Soundings
    poses: Indices
    placed: Soundings
    sensor_noise: float

    @classmethod
    def of(
        cls, mission: Mission, navigated: Navigated, earlier: list[Soundings], sensor_noise: float
    ) -> "Drifting | None":
        """Return the drifting part of `mission`, or None if it has too few samples."""
        samples, reckons = soundings_of(mission, navigated.track), navigated.reckons
        drifts = reckons[mission.observations.pose]
        if navigated.reckoning is None or drifts.sum() < FEWEST_DRIFTING:
            return None
        reckoned = Track(*(each[reckons] for each in navigated.track))
        poses, placed = mission.part(reckons).observations.pose, [samples[~drifts], *earlier]
        return cls(
            navigated.reckoning,
            reckoned,
            samples[drifts],
            poses,
            Soundings.join(placed),
            sensor_noise,
        )

    @property
    def start(self) -> Path:
        """The path by navigation alone."""
        return Path(self.reckoned.position, self.reckoned.errors)

    def samples_on(self, path: Path) -> Soundings:
        """Return the samples at the positions that `path` gives them."""
        moved = (path.position - self.reckoned.position)[self.poses]
        return replace(self.samples, position=self.samples.position + moved)


class Stage:
    """The track's `path`, as it is fitted on cells of one `resolution` in metres.

    The map's prior and the soundings' noise are tuned once, with the samples on the first `path`. A
    sounding's noise includes the held-out error nearby. With less, the lanes would slide to match
    each other's relief.

    Attributes:
        is_resolved: Whether the map leaves only the sensor's noise, so that finer cells add
            nothing.
        mismatch: The mean log size of the held-out errors on the first path. It compares two paths.
        count: The number of soundings.
        search: Where the tuning of a like stage should start.
        last_step: The rms distance by which the last step moved the track, in metres.
    """

    def __init__(
        self,
        drifting: Drifting,
        path: Path,
        resolution: float,
        search: Search = STEERING,
        executor: Executor | None = None,
    ) -> None:
        self._drifting, self._executor, self.resolution = drifting, executor, resolution
        samples, navigation = drifting.samples_on(path), drifting.navigation
        self._pieces = samples.pieces(resolution / 2)
        self._placed = drifting.placed.over(resolution / 2)
        middles = samples.mean_of(drifting.poses.astype(float), self._pieces)
        self._poses = np.rint(middles).astype(int)
        spacing = _knot_spacing(navigation, path, resolution)
        self._knots = Knots(navigation, drifting.reckoned, spacing)
        self.path, self.last_step, regression = path, 0.0, self._regression(path)

        soundings, noise = regression.soundings, drifting.sensor_noise
        self._model = model = tune(soundings, resolution, noise, search)
        self.search = replace(search, roughness=roughness_of(model, resolution))
        self.is_resolved = model.noise <= RESOLVED * noise / math.sqrt(soundings.count.mean())
        fit = regression.fit(model, np.full(len(soundings), model.noise**2))
        sizes, places = np.abs(fit.errors), soundings.position
        self.mismatch = float(np.log(sizes + 0.1 * np.median(sizes) + 1e-3 * model.noise).mean())
        band = Band(soundings, fit, model.prior.smoothness)
        usual = band(places, np.median(fit.variances, keepdims=True))
        loose = np.append(self._knots.bridge[self._poses], self._placed.cov[:, 0, 0])
        misplaced = loose * np.square(fit.surface.slope(places)).sum(axis=1)
        self._variances = model.noise**2 + usual**2 + misplaced
        self.count, self._robustness = len(soundings), np.ones(len(soundings))

    def settle(self, effort: int = 1) -> None:
        """Move the track by steps of the optimiser, and anchor the map to it after each.

        `effort` multiplies the most steps, and divides the length at which they end.
        """
        odometry, reach = self._drifting.navigation.odometry, {TRACK: self.resolution}
        before = np.zeros(self.path.position.shape)
        for _ in range(effort * STEPS):
            joint = self.joint()
            found = optimise(joint.problem(), joint.variables, steps=1, reach=reach).variables
            path = self._knots.path(found, odometry)
            step = path.position - self.path.position
            # A step that turns back has passed the optimum, which then lies about halfway.
            if has_passed := np.vdot(step, before) < -np.vdot(step, step) / 2:
                path = Path(*((old + new) / 2 for old, new in zip(self.path, path, strict=True)))
            self.path, self.last_step, before = path, math.sqrt(np.square(step).mean()), step
            if self.last_step < (SWING if has_passed else SETTLED / effort) * self.resolution:
                break

    def motion_cost(self) -> float:
        """Return the negative log density of the path by navigation alone, up to a constant."""
        navigation, knots = self._drifting.navigation, self._knots
        variables = knots.variables(self.path, navigation.odometry)
        return sum(
            each.cost(variables) for each in knots.factors(navigation, self.path, 0 * knots.poses)
        )

    def uncertainty(self) -> tuple[Array, Array]:
        """Return the covariance (T, 2, 2) of the path, and the `hidden` error of each sample."""
        joint = self.joint(REDUNDANCY)
        probes = self._knots.probes(joint.leaves)
        found = joint.problem(more=[probes]).step(joint.variables, variances=True).diagnostics
        at_rest = joint.regression.fit(self._model, REDUNDANCY * self._variances / self._robustness)
        hidden = found[joint.soundings].held_out - at_rest.errors
        return self._knots.covariances(found[probes].variances), hidden[self._pieces]

    def joint(self, redundancy: float = 1.0) -> "Joint":
        """Return the objective about the present path, with the best map for it and no warp.

        So many soundings count as one.
        """
        regression = self._regression(self.path)
        model = self._model
        knots = self._knots
        poses = self._poses
        still = regression.factor(model, self._variances / self._robustness)
        on_map = regression.problem(model, [still]).step(regression.start(model)).change
        self._robustness = LOSS.slope(np.square(still.residual(on_map)) / self._variances)
        warp = Warp(regression.lattice)
        moving = knots.shift(np.pad(poses, (0, len(self._placed)), "edge"))
        moving.shares[len(poses) :] = 0.0
        slopes = regression.surface(model, on_map).slope(still.places)
        on_track = knots.variables(self.path, self._drifting.navigation.odometry)
        soundings = replace(
            still,
            places=still.places - moving.of(on_track[TRACK]),
            shift=moving,
            terms=[*still.terms, warp.term(still.places, slopes)],
            weights=1.0 / (redundancy * self._variances),
            loss=LOSS,
        )
        # Each knot is put in the leaf of the first sounding that follows it in time.
        leaves = regression.leaves[np.minimum(poses.searchsorted(knots.poses), len(poses) - 1)]

        def problem(navigation: Navigation | None = None, more: Sequence[Factor] = ()) -> Problem:
            of_track = knots.factors(navigation or self._drifting.navigation, self.path, leaves)
            return regression.problem(model, [soundings, *of_track, *warp.priors(), *more])

        variables = {**on_map, **on_track, WARP: np.zeros((warp.corners, 2))}
        return Joint(problem, variables, soundings, regression, leaves)

    def misfit(self) -> Callable[[Navigation], float]:
        """Return the negative log evidence as a function of the navigation's errors.

        The soundings are linearised once, about the present path.
        """
        joint = self.joint(REDUNDANCY)

        def under(navigation: Navigation) -> float:
            on_track = self._knots.variables(self.path, navigation.odometry)
            return joint.problem(navigation).misfit({**joint.variables, **on_track})

        return under

    def _regression(self, path: Path) -> Regression:
        samples = self._drifting.samples_on(path)
        soundings = Soundings.join([samples.averaged(self._pieces), self._placed])
        lattice = Lattice.around(soundings.position, self.resolution, MARGIN)
        return Regression(soundings, lattice, self._executor)


class Joint(NamedTuple):
    """The `problem` of the map and the track together, and its `variables` before a step."""

    problem: Callable[..., Problem]
    """Takes another navigation, and more factors, if any."""
    variables: Variables
    soundings: Factor
    regression: Regression
    leaves: Indices
    """That of each knot."""


def _knot_spacing(navigation: Navigation, path: Path, resolution: float) -> float:
    """Return the knots' spacing in metres: KNOT_SPACING cells, or more to keep a step cheap."""
    tiles = np.unique(pack(locate(path.position, resolution)[0]), return_inverse=True)[1]
    longest = float(np.bincount(tiles, navigation.steps.distance).max())
    width = 2 + int(navigation.odometry.active.sum())
    extent = max(float(np.hypot(*np.ptp(path.position, axis=0))), resolution)
    passes = float(navigation.steps.distance.sum()) / extent
    crowded = extent * (width * passes / (MOST_ON_CUT + 3.0 * extent / resolution)) ** 3
    return max(KNOT_SPACING * resolution, longest * width / MOST_IN_TILE, min(crowded, extent))
