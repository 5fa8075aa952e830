"""A drifting track, fitted together with the map that its own samples give.

The objective has local minima. So it is minimised in stages, from cells as wide as the error of
dead reckoning down to fine ones.
"""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.data.mission import Mission
from online_wiener.fields.soundings import choose_resolution, lane_spacing
from online_wiener.fields.tuning import Search
from online_wiener.model.lattice import Lattice
from online_wiener.solve.knots import Path
from online_wiener.solve.navigation import Track
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.navigation import Navigated
from online_wiener.survey.settings import Settings
from online_wiener.survey.stage import STEERING, Drifting, Stage, soundings_of
from online_wiener.survey.waves import holds_the_field, smooth_mission

WELL_PLACED = 0.1
"""The rms error of position, in cells, below which the track is left as navigation has it. Less
corrects better tracks too, which takes several times as long and gains little."""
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
"""Descents are compared on about this many tiles. More tell
them apart better, and are slower."""
GROWING_SHARES = (0.2, 0.35, 0.5, 0.65, 0.8)
"""The shares of the samples that the growing descent takes in turn. More are safer, and slower."""
CORRELATED_ERRORS = 4.0
"""This many held-out errors count as one when descents are compared. A larger number gives
navigation more weight against the soundings."""
RIVAL_NATS = 5.0
"""A descent whose cost is this much above the best has 1/e of its weight in the track's covariance.
More widens the stated error for rivals that are probably wrong."""
CHEAP_LEVEL = 2
"""Stages from this level up have few tiles, and decide which minimum is found. So they get twice
the steps, down to half the length. A lower level is safer, and slower."""
CONVERGED_STEP = 0.5
"""A last step that is shorter than this share of the track's stated rms error counts as converged.
It changes only that report: a smaller share says "not converged" more often."""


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
    samples = soundings_of(mission, navigated.track)
    error = math.sqrt(drifting.samples.cov[:, 0, 0].mean())
    if error <= WELL_PLACED * np.median(samples.steps) / 2:  # no cell is narrower, so this is quick
        return unchanged
    resolution = max(settings.resolution or 0.0, choose_resolution(samples))
    if error <= WELL_PLACED * resolution:
        return unchanged
    # A track that meets no known ground would only be bent to suit the prior.
    is_tied = prior or mission.revisited(settings.length_scale or 0.0)
    if not (is_tied or mission.revisited(lane_spacing(samples))):
        return unchanged
    if reckons.all() and not earlier and holds_the_field(settings, len(samples)):
        known = prior.posterior if prior else None
        found = smooth_mission(mission, drifting.navigation, settings, known)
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
    fitted = Track(stage.path.position, cov + rival_cov, stage.path.errors)
    for whole, part in zip(track, fitted, strict=True):
        whole[reckons] = part
    converged = stage.last_step**2 <= CONVERGED_STEP**2 * np.trace(cov, axis1=1, axis2=2).mean() / 2
    return Adjusted(track, hidden, bool(converged))


def descend(
    drifting: Drifting,
    resolution: float,
    executor: Executor | None,
    report: Callable[[float], None],
    may_compete: bool = True,
) -> tuple[Stage, Array | float]:
    """Settle stages of ever finer cells, for a final map of this `resolution` in metres.

    Unless descents `may_compete`, there is one. Return the last stage, and the covariance (T, 2, 2)
    that a rival minimum adds to its path. Level k has cells 2^k times as wide as the finest.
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

    if needed <= widest or not may_compete:
        first = settled(drifting, start, range(top, -1, -1))
        report(0.7)
        # Once more on the finest cells, with a prior that is tuned to the better track.
        last = first if first.is_resolved else settled(drifting, first.path, [0], first.search)
        return last, 0.0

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
