"""A drifting track, fitted together with the map that its own samples give.

The objective has local minima. So it is minimised in stages, from cells as wide as the error of
dead reckoning down to fine ones.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from online_wiener.core.validation import Array, Indices
from online_wiener.data.mission import Mission
from online_wiener.fields.band import Band
from online_wiener.fields.regression import Regression
from online_wiener.fields.soundings import Soundings, choose_resolution, lane_spacing
from online_wiener.fields.tuning import Search, roughness_of, tune
from online_wiener.model.lattice import Lattice, locate, pack
from online_wiener.solve.factors import TRACK, WARP
from online_wiener.solve.factors.warp import Warp
from online_wiener.solve.knots import Knots, Path
from online_wiener.solve.losses import Student
from online_wiener.solve.navigation import Navigation, Track
from online_wiener.solve.optimiser import optimise
from online_wiener.solve.problem import Factor, Problem, Variables
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.navigation import Navigated
from online_wiener.survey.settings import Settings
from online_wiener.survey.waves import holds_the_field, smooth_mission

WELL_PLACED = 0.1
"""The rms error of position, in cells, below which the track is left as navigation has it. Less
corrects better tracks too, which takes several times as long and gains little."""
FEWEST_DRIFTING = 20
"""Samples on dead-reckoned legs that it takes to correct a track. Fewer would bend it by chance."""
LAST_CELL_RATIO = 1.4
"""The last stage's cells, in multiples of the final map's. Finer ones cost more and gain nothing,
and much coarser ones place the track less well."""
FIRST_CELL_RATIO = 2.0
"""The least width of the first stage's cells, in rms errors of dead reckoning. Wider cells recover
from a larger error, and add stages."""
FEWEST_CELLS = 16
"""Limits the first stage's cells to about this many across the survey. With fewer, the map has too
little shape to match. More may start too fine to recover from a large error."""
MOST_TILES = 64
"""Two descents are compared, and the odometry's errors fitted, on about this many tiles. More tell
them apart better, and are slower."""
GROWING_SHARES = (0.2, 0.35, 0.5, 0.65, 0.8)
"""The shares of the samples that the second descent takes in turn. More are safer, and slower."""
CORRELATED_ERRORS = 4.0
"""This many held-out errors count as one when descents are compared. A larger number gives
navigation more weight against the soundings."""
RIVAL_NATS = 5.0
"""A descent whose cost is this much above the best has 1/e of its weight in the track's covariance.
More widens the stated error for rivals that are probably wrong."""
STEPS, SETTLED = 6, 0.02
"""A stage ends after this many steps, or with one that moves the track by less than this share of a
cell. More steps end nearer to the optimum, and each takes two passes of the tree."""
CHEAP_LEVEL = 2
"""Stages from this level up have few tiles, and decide which minimum is found. So they get twice
the steps, down to half the length. A lower level is safer, and slower."""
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
CONVERGED_STEP = 0.5
"""A last step that is shorter than this share of the track's stated rms error counts as converged.
It changes only that report: a smaller share says "not converged" more often."""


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
    sounding's noise includes the held-out error nearby, as far as the sensor does not explain it.
    With less, the lanes would slide to match each other's relief.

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
        self._pieces, self._placed = (
            samples.pieces(resolution / 2),
            drifting.placed.over(resolution / 2),
        )
        self._poses = np.rint(samples.mean_of(drifting.poses.astype(float), self._pieces)).astype(
            int
        )
        self._knots = Knots(
            navigation, drifting.reckoned, _knot_spacing(navigation, path, resolution)
        )
        self.path, self.last_step, regression = path, 0.0, self._regression(path)

        soundings, noise = regression.soundings, drifting.sensor_noise
        self._model = model = tune(soundings, resolution, noise, search)
        self.search = replace(search, roughness=roughness_of(model, resolution))
        sensor_share = min(noise**2 / soundings.count.mean() / model.noise**2, 1.0)
        self.is_resolved = sensor_share >= RESOLVED**-2
        fit = regression.fit(model, np.full(len(soundings), model.noise**2))
        sizes, places = np.abs(fit.errors), soundings.position
        self.mismatch = float(np.log(sizes + 0.1 * np.median(sizes) + 1e-3 * model.noise).mean())
        usual = Band(soundings, fit, model.prior.smoothness)(
            places, np.median(fit.variances, keepdims=True)
        )
        loose = np.append(self._knots.bridge[self._poses], self._placed.cov[:, 0, 0])
        misplaced = loose * np.square(fit.surface.slope(places)).sum(axis=1)
        self._variances = model.noise**2 + (1.0 - sensor_share) * usual**2 + misplaced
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
        regression, model, knots, poses = (
            self._regression(self.path),
            self._model,
            self._knots,
            self._poses,
        )
        still = regression.factor(model, self._variances / self._robustness)
        on_map = regression.problem(model, [still]).step(regression.start(model)).change
        self._robustness = LOSS.slope(np.square(still.residual(on_map)) / self._variances)
        warp, moving = (
            Warp(regression.lattice),
            knots.shift(np.pad(poses, (0, len(self._placed)), "edge")),
        )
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


class Adjusted(NamedTuple):
    """The `track` at each pose of a mission, and whether its fit `converged`."""

    track: Track
    hidden: Array
    """For each sample: the part of its held-out error that the fit absorbed, as in `Soundings`."""
    converged: bool


def adjust(
    mission: Mission,
    navigated: Navigated,
    settings: Settings,
    prior: FieldMap | None,
    executor: Executor | None,
    report: Callable[[float], None],
) -> Adjusted:
    """Return the track of `mission`, corrected by the field where that can help.

    `report` takes the share of the work that is done.
    """
    hidden, reckons = np.zeros(len(mission.observations)), navigated.reckons
    unchanged = Adjusted(navigated.track, hidden, True)
    earlier = [prior.detail.soundings] if prior and prior.detail else []
    if not (drifting := Drifting.of(mission, navigated, earlier, settings.sensor_noise)):
        return unchanged
    samples, error = (
        soundings_of(mission, navigated.track),
        math.sqrt(drifting.samples.cov[:, 0, 0].mean()),
    )
    if error <= WELL_PLACED * np.median(samples.steps) / 2:  # no cell is narrower, so this is quick
        return unchanged
    resolution = max(settings.resolution or 0.0, choose_resolution(samples))
    if error <= WELL_PLACED * resolution:
        return unchanged
    # A track that meets no known ground would only be bent to suit the prior.
    if not (
        prior
        or mission.revisited(settings.length_scale or 0.0)
        or mission.revisited(lane_spacing(samples))
    ):
        return unchanged
    if reckons.all() and not earlier and holds_the_field(settings, len(samples)):
        found = smooth_mission(mission, drifting.navigation, settings, prior and prior.posterior)
        track = navigated.track._replace(position=found.track, cov=found.track_cov)
        return Adjusted(track, hidden, found.converged)

    stage, rival_cov = descend(drifting, resolution, executor, report)
    cov, hidden[reckons[mission.observations.pose]] = stage.uncertainty()
    if len(drifting.placed):
        # The soundings that the track was matched to may all be misplaced together.
        shared = np.median(drifting.placed.cov[:, 0, 0])
        room = np.maximum(drifting.reckoned.cov[:, 0, 0] - cov[:, 0, 0], 0.0)
        cov += np.minimum(room, shared)[:, None, None] * np.eye(2)
    track = Track(*(each.copy() for each in navigated.track))
    for whole, part in zip(
        track, (stage.path.position, cov + rival_cov, stage.path.errors), strict=True
    ):
        whole[reckons] = part
    converged = stage.last_step**2 <= CONVERGED_STEP**2 * np.trace(cov, axis1=1, axis2=2).mean() / 2
    return Adjusted(track, hidden, bool(converged))


def descend(
    drifting: Drifting,
    resolution: float,
    executor: Executor | None,
    report: Callable[[float], None],
) -> tuple[Stage, Array | float]:
    """Settle stages of ever finer cells, for a final map of this `resolution` in metres.

    Return the last stage, and the covariance (T, 2, 2) that a rival minimum adds to its path. Level
    k has cells 2^k times as wide as the finest.
    """
    finest, start = LAST_CELL_RATIO * resolution, drifting.start
    needed = FIRST_CELL_RATIO * math.sqrt(drifting.reckoned.cov[drifting.poses, 0, 0].mean())
    widest = drifting.samples.extent / FEWEST_CELLS
    top = math.ceil(math.log2(max(min(needed, widest) / finest, 1.0)))

    def settled(
        part: Drifting, path: Path, levels: Iterable[int], search: Search = STEERING
    ) -> Stage:
        for level in levels:
            stage = Stage(part, path, finest * 2**level, search, executor)
            stage.settle(1 + (level >= CHEAP_LEVEL))
            path, search = stage.path, stage.search
            if stage.is_resolved:
                break
        return stage

    if needed <= widest:
        first = settled(drifting, start, range(top, -1, -1))
        report(0.7)
        return first if first.is_resolved else settled(drifting, first.path, [0], first.search), 0.0

    # The error is too large for the widest cells, which may then lead to a wrong minimum. So three
    # descents compete: one from those cells, one from wider ones, and one that takes in the
    # mission a part at a time, and learns the slow errors while they are small.
    level = min(max(round(math.log(tile_count(drifting, resolution) / MOST_TILES, 4)), 0), top)
    grown = start
    for share in GROWING_SHARES:
        early = slice(math.ceil(share * len(drifting.poses)))
        part = replace(drifting, samples=drifting.samples[early], poses=drifting.poses[early])
        grown = settled(part, grown, [level + 1]).path
    starts = ((start, top), (start, top + 1), (grown, top))
    ends = [settled(drifting, path, range(first, level - 1, -1)) for path, first in starts]
    report(0.5)
    rivals = [Stage(drifting, end.path, finest * 2**level, end.search, executor) for end in ends]
    count = min(each.count for each in rivals) / CORRELATED_ERRORS
    costs = np.array([count * each.mismatch + each.motion_cost() for each in rivals])
    best, odds = rivals[int(costs.argmin())], np.exp((costs.min() - costs) / RIVAL_NATS)
    apart = np.array([each.path.position - best.path.position for each in rivals])
    best.settle()
    if level and not best.is_resolved:
        best = settled(drifting, best.path, range(level - 1, -1, -1), best.search)
    return best, np.einsum("k,kni,knj->nij", odds / odds.sum(), apart, apart)


def tile_count(drifting: Drifting, resolution: float) -> int:
    """Return about how many tiles the last stage has, for a final map of this `resolution`."""
    return len(Lattice.around(drifting.samples.position, LAST_CELL_RATIO * resolution, 1.0).tiles)


def _knot_spacing(navigation: Navigation, path: Path, resolution: float) -> float:
    """Return the knots' spacing in metres: KNOT_SPACING cells, or more to keep a step cheap."""
    tiles = np.unique(pack(locate(path.position, resolution)[0]), return_inverse=True)[1]
    longest = float(np.bincount(tiles, navigation.steps.distance).max())
    width = 2 + int(navigation.odometry.active.sum())
    extent = max(float(np.hypot(*np.ptp(path.position, axis=0))), resolution)
    passes = float(navigation.steps.distance.sum()) / extent
    crowded = extent * (width * passes / (MOST_ON_CUT + 3.0 * extent / resolution)) ** 3
    return max(KNOT_SPACING * resolution, longest * width / MOST_IN_TILE, min(crowded, extent))
