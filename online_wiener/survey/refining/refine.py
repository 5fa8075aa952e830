"""The best map and track that a survey's events give. `Refinery.refine` is the algorithm."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, require_memory
from online_wiener.data.events import Event
from online_wiener.data.record import NODES_PER_PIECE, Record, Recorder
from online_wiener.data.shifts import shifted
from online_wiener.fields.local.soundings import Soundings
from online_wiener.solve.navigation import Track
from online_wiener.survey import coverage
from online_wiener.survey.detail import Detail, DetailFit
from online_wiener.survey.evidence import Ledger
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.navigation import navigate
from online_wiener.survey.prior import resolve
from online_wiener.survey.refining.filtering import CoarseMapper
from online_wiener.survey.refining.ledger import enter_fates, ledger_of, summary_of
from online_wiener.survey.refining.mapping import map_samples
from online_wiener.survey.refining.placing import place, soundings_of
from online_wiener.survey.refining.selecting import NO_MAP, some_within_reach, without_false_echoes
from online_wiener.survey.settings import Settings

FLOATS_PER_NODE = 300
"""The memory that refining needs for each instant of a mission, in floats."""
STRAY_MARGIN = 3.0
"""Standard deviations of its position by which a sample may lie outside the region, until the
track is corrected. More loses fewer samples that drifted out, and maps more ground for nothing."""


@dataclass(frozen=True, eq=False)
class SmoothedSurvey:
    """What `smooth_survey` returns."""

    field_map: FieldMap
    """The refined map."""
    track: Array
    """(instants, 6): the leg from 1, the time in seconds, and x, y, x_std and y_std in metres."""
    summary: dict[str, Any]
    """As `Mapper.summary`, with the map's `resolution`, the legs' `levels`, and `crossovers`."""
    ledger: Ledger
    """A row for each sample: where it was, its value, and why it was `rejected`, if it was."""


@dataclass(frozen=True, eq=False)
class Refined:
    """A `survey` of the beginning of a record, with what it takes to add later samples."""

    survey: SmoothedSurvey
    samples: int
    """How many samples the record had."""
    fit: DetailFit
    errors: Array
    """The odometry errors (4,) at the end of the track."""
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
    """Make the best map and track that a whole mission supports.

    The track is smoothed by its velocities and fixes and, where it drifts, corrected by the field.
    False echoes are set aside. The rest are mapped on B-splines as fine as the lanes allow, with a
    level for each leg, and with an error band that is measured on held-out stretches of track. Time
    and memory grow about linearly with the samples.

    Args:
        settings: The survey's, best from `fit_settings(events, smooth=True)`.
        events: `NewLeg`, `Fix`, `Velocity`, `VelocityLost` and `Sample`, in order of time within
            each leg. They are read once.
        prior: A map of earlier missions to go on from. It must have the basis of `settings`.
        report: Is called with the share, from 0 to 1, of the work after the events were read.
        executor: Solves the parts of a large map in parallel.

    Returns:
        The refined `field_map`, the `track`, a `summary`, and a `ledger` of the samples.

    Raises:
        InputError: If no sample has a position in the region, the mission does not fit in memory,
            or `prior` does not fit `settings`.

    Example:
        Nine lanes, 10 m apart, with GPS. The map is right between the lanes too.

        >>> import numpy as np
        >>> import online_wiener as ow
        >>> def depth(x, y):
        ...     return 10 + np.sin(x / 15) + y / 40
        >>> events = []
        >>> for lane in range(9):
        ...     for step in range(81):
        ...         t, x, y = 90 * lane + step, (80 - step if lane % 2 else step), 10 * lane
        ...         events += [ow.Fix(t, x, y, std=0.1), ow.Sample(t, depth(x, y))]
        >>> survey = ow.smooth_survey(ow.Settings(region=(0, 80, 0, 80), size=21), events)
        >>> mean, std, _ = survey.field_map.query([40.0, 35.0])
        >>> print(f"{mean:.1f} m, truly {depth(40.0, 35.0):.1f} m")
        11.3 m, truly 11.3 m
    """
    refinery = Refinery(settings, prior)
    refinery.take(events)
    return refinery.refine(report, executor).survey


class Refinery:
    """Filters and records events as they come, and refines all of them whenever it is asked.

    If it `thins`, its `mapper` may skip samples of a long mission. If not, that is a live one.
    """

    def __init__(self, settings: Settings, prior: FieldMap | None, thins: bool = True) -> None:
        self._settings, self._prior = resolve(settings), prior
        self.mapper = CoarseMapper(self._settings, prior, thins)
        self._recorder = Recorder(settings.start, settings.corrections)
        self._allowed = NODES_PER_PIECE

    def take(self, events: Iterable[Event]) -> None:
        """Add `events` to those before. Raises InputError once they are too many to refine."""
        mapper, recorder = self.mapper, self._recorder
        for event in events:
            mapper.handle(event)
            recorder.handle(event)
            if recorder.count > self._allowed:
                self._allowed += NODES_PER_PIECE
                what = f"Refining {recorder.count:,} instants"
                cure = "Replay parts, and merge their maps."
                require_memory(FLOATS_PER_NODE * self._allowed, what, cure)

    def refine(
        self, report: Callable[[float], None] = lambda done: None, executor: Executor | None = None
    ) -> Refined:
        """Return the best track and map of the events so far, as `smooth_survey` describes."""
        settings, prior, recorder = self._settings, self._prior, self._recorder
        if recorder.count == 0:
            raise InputError(f"{NO_MAP} The log has no position.")

        # 1. Smooth the track by its velocities and fixes, and put each sample at the sensor.
        navigated = navigate(whole := recorder.record(), settings.motion, settings.gate)
        whole = shifted(whole, navigated.track.position, settings.corrections)

        # 2. Leave out false echoes, and samples that are surely outside the region.
        screened = without_false_echoes(whole, navigated.track) if settings.gate else whole
        near = some_within_reach(soundings_of(screened, navigated.track), settings, STRAY_MARGIN)
        record = screened.without(~near)
        report(0.1)

        # 3. Where the track drifts, correct it by the field that its lines have in common.
        earlier = [prior.detail.soundings] if prior and prior.detail else []
        placed = place(
            record, navigated, self.mapper, earlier, executor, lambda x: report(0.1 + 0.6 * x)
        )

        # 4. Map the samples where they now lie, with a level for each leg.
        fine = map_samples(placed, settings, prior, executor)
        used = placed.samples[fine.used]
        report(1.0)

        # 5. Account for every sample.
        ledger = ledger_of(whole, recorder.refused, navigated.track, placed.track, fine.levels)
        enter_fates(ledger, screened, record, fine)
        summary = summary_of(self.mapper, ledger, navigated, fine, placed.converged)
        field_map = self._field_map(fine.fit.detail, used)
        survey = SmoothedSurvey(field_map, track_rows(record, placed.track), summary, ledger)
        goes_on = used.leg[-1:].tolist() == [record.legs[-1]]
        return Refined(survey, len(whole.samples), fine.fit, placed.track.errors[-1], goes_on)

    def _field_map(self, detail: Detail, used: Soundings) -> FieldMap:
        visited = coverage.visited_by(used.position, self._settings.region)
        if self._prior is not None:
            visited |= self._prior.visited
        coarse = self.mapper.field_map()
        return replace(coarse, settings=self._settings, visited=visited, detail=detail)


def track_rows(record: Record, track: Track) -> Array:
    """Return the leg, time, x, y, x_std and y_std of each node of `record`: (nodes, 6)."""
    std = np.sqrt(np.maximum(np.diagonal(track.cov, axis1=1, axis2=2), 0.0))
    return np.column_stack([record.nodes["leg"] + 1, record.nodes["time"], track.position, std])
