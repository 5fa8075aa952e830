"""The best map and track that a survey's events give."""

from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, Mask, require_memory
from online_wiener.mission.events import Event
from online_wiener.mission.navigation import navigate
from online_wiener.mission.record import NODES_PER_PIECE, Record, Recorder
from online_wiener.mission.screening import seen_again
from online_wiener.mission.shifts import shifted
from online_wiener.smoothing.local.layer import sampled
from online_wiener.smoothing.local.soundings import Soundings, lane_spacing
from online_wiener.smoothing.local.tuning import choose_resolution
from online_wiener.smoothing.navigation import Track
from online_wiener.survey import coverage
from online_wiener.survey.detail import Made, make_detail
from online_wiener.survey.evidence import Ledger, levels_by_leg, with_crossovers
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.mapper import OUTLIER, OUTLYING_FIX, OUTSIDE
from online_wiener.survey.prior import resolve, usable_bounds
from online_wiener.survey.refining.filtering import CoarseMapper
from online_wiener.survey.refining.ledger import ledger_of
from online_wiener.survey.refining.placing import place, soundings_of
from online_wiener.survey.settings import Settings

NO_MAP = "No sample could be used, so there is no map."
CURE = "Replay parts, and merge their maps."
FLOATS_PER_NODE = 300
LANES = 1.5
"""In spacings of the lanes: how far off the next line may lie."""
RIM = 0.1
"""Of the region's longer side: how far beyond it, at the least, samples still inform its edge."""
MARGIN = 3.0
"""Standard deviations by which a sample may lie outside, until its position is corrected."""


@dataclass(frozen=True, eq=False)
class SmoothedSurvey:
    """`track` has the columns leg, time, x, y, x_std and y_std. `summary` is like a Mapper's."""

    field_map: FieldMap
    track: Array
    summary: dict[str, Any]
    ledger: Ledger
    """What became of each sample."""


@dataclass(frozen=True, eq=False)
class Refined:
    """A `survey` of a record's first so many `samples`, with what it takes to add later ones."""

    survey: SmoothedSurvey
    samples: int
    made: Made
    errors: Array
    """The slow errors of the odometry, at the end of the track."""
    goes_on: bool
    """Whether the last sounding is of the leg in which the track ends."""


def smooth_survey(
    settings: Settings,
    events: Iterable[Event],
    prior: FieldMap | None = None,
    report: Callable[[float], None] = lambda done: None,
    *,
    executor: Executor | None = None,
) -> SmoothedSurvey:
    """Filter `events`, correct their track, and make a map as fine as they support.

    `report` takes the share done of the work after the filter. An `executor` solves the parts of
    a large map.
    """
    refinery = Refinery(settings, prior)
    refinery.take(events)
    return refinery.refine(report, executor).survey


class Refinery:
    """Filters and records events as they come. Unless it `thins`, its `mapper` is a live one."""

    def __init__(self, settings: Settings, prior: FieldMap | None, thins: bool = True) -> None:
        self._settings, self._prior = resolve(settings), prior
        self.mapper = CoarseMapper(self._settings, prior, thins)
        self._recorder, self._allowed = (
            Recorder(settings.start, settings.corrections),
            NODES_PER_PIECE,
        )

    def take(self, events: Iterable[Event]) -> None:
        """Add `events` to those before."""
        mapper, recorder = self.mapper, self._recorder
        for event in events:
            mapper.handle(event)
            recorder.handle(event)
            if recorder.count > self._allowed:
                self._allowed += NODES_PER_PIECE
                what = f"Refining {recorder.count:,} instants"
                require_memory(FLOATS_PER_NODE * self._allowed, what, CURE)

    def refine(
        self, report: Callable[[float], None] = lambda done: None, executor: Executor | None = None
    ) -> Refined:
        """Return the best track and map of the events so far."""
        if self._recorder.count == 0:
            raise InputError(f"{NO_MAP} The log has no position.")
        return _refine(self._recorder, self._settings, self.mapper, self._prior, report, executor)


def _refine(
    recorder: Recorder,
    settings: Settings,
    mapper: CoarseMapper,
    prior: FieldMap | None,
    report: Callable[[float], None],
    executor: Executor | None,
) -> Refined:
    navigated = navigate(whole := recorder.record(), settings.motion, settings.gate)
    whole = shifted(whole, navigated.track.position, settings.corrections)
    record = whole.without(_false(whole, navigated.track)) if settings.gate else whole
    screened = record.samples["number"]
    record = record.without(~_inside(soundings_of(record, navigated.track), settings, MARGIN))
    earlier = [prior.detail.soundings] if prior and prior.detail else []
    report(0.1)
    placed = place(record, navigated, mapper, earlier, executor, lambda x: report(0.1 + 0.6 * x))

    inside = _inside(placed.samples, settings, 0.0)
    mapped = np.flatnonzero(inside & ~placed.outliers)
    samples = placed.samples[mapped]
    resolution = settings.resolution or choose_resolution(
        Soundings.join([*earlier, samples]),
        prior.detail.resolution if prior and prior.detail else np.inf,
    )
    pieces = samples.pieces(resolution / 2)
    soundings = Soundings.join([*earlier, samples.averaged(pieces)])
    is_whole = prior is None or (prior.detail is not None and prior.detail.is_whole)
    made = make_detail(soundings, resolution, settings, is_whole, executor)
    detail, outliers = made.detail, made.outliers
    if placed.field and not earlier:
        # Those waves weighed the track's errors jointly with the map, which splines cannot match.
        layers = tuple(sampled(placed.field, each.surface.lattice) for each in detail.layers)
        detail = replace(detail, layers=layers)
    mapped = mapped[~outliers[sum(map(len, earlier)) + pieces]]
    used = placed.samples[mapped]
    levels = made.levels[soundings.leg[-1] - samples.leg[-1] :]
    ledger = ledger_of(whole, recorder.refused, navigated.track, placed.track, levels)
    ledger["rejected"][screened] = OUTSIDE
    ledger["rejected"][record.samples["number"][inside]] = OUTLIER
    ledger["rejected"][record.samples["number"][mapped]] = ""
    report(1.0)

    summary, wild = mapper.summary(), int(navigated.wild.sum())
    outside = len(screened) - int(inside.sum())
    own = {OUTLIER: len(whole.samples) - outside - len(used), OUTLYING_FIX: wild, OUTSIDE: outside}
    summary |= {
        "estimator": "smoother",
        "samples_used": len(used),
        "fixes_used": len(record.fixes) - wild,
        "skipped": dict(+Counter(summary["skipped"] | own)),
        "converged": placed.converged,
        "resolution": resolution,
        "level_std": detail.level,
        "levels": levels_by_leg(levels, mapper.legs),
    }
    summary = with_crossovers(summary, ledger)
    visited = coverage.visited_by(used.position, settings.region)
    if prior is not None:
        visited |= prior.visited
    field_map = replace(mapper.field_map(), settings=settings, visited=visited, detail=detail)
    survey = SmoothedSurvey(field_map, track_rows(record, placed.track), summary, ledger)
    made, goes_on = made._replace(detail=detail), used.leg[-1:].tolist() == [record.legs[-1]]
    return Refined(survey, len(whole.samples), made, placed.track.errors[-1], goes_on)


def track_rows(record: Record, track: Track) -> Array:
    """Return the leg, time, x, y, x_std and y_std of each node."""
    std = np.sqrt(np.maximum(np.diagonal(track.cov, axis1=1, axis2=2), 0.0))
    return np.column_stack([record.nodes["leg"] + 1, record.nodes["time"], track.position, std])


def within_reach(samples: Soundings, settings: Settings, margin: float = 0.0) -> Mask:
    """Return which samples lie in the region or on its rim, or `margin` deviations from that."""
    region, places = np.array(settings.region), samples.position
    rim = max(usable_bounds(settings)[1] - region[1], RIM * np.diff(region)[::2].max())
    slack = rim + margin * np.sqrt(np.abs(np.diagonal(samples.cov, axis1=1, axis2=2)))
    return np.asarray(((places + slack >= region[::2]) & (places - slack <= region[1::2])).all(1))


def _false(record: Record, track: Track) -> Mask:
    """Return the false echoes, but for those that the next line shows to be ground."""
    if (false := record.false_echoes()).any():
        samples = soundings_of(record, track)
        false &= ~seen_again(samples.value, samples.position, false, LANES * lane_spacing(samples))
    return false


def _inside(samples: Soundings, settings: Settings, margin: float) -> Mask:
    """Return which samples are `within_reach`, and refuse a log with none."""
    if not (inside := within_reach(samples, settings, margin)).any():
        where = f"All lie {OUTSIDE}." if len(samples) else "None has a position."
        raise InputError(f"{NO_MAP} {where}")
    return inside
