"""What the estimator asks of its worker, and what comes back."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from nodes.estimator.refiner.coverage import coverage_of
from nodes.messaging import messages, wire
from nodes.messaging.config import MissionConfig
from nodes.messaging.folder import ESTIMATOR_FOLDER
from online_wiener.core.files import Archive
from online_wiener.core.validation import Array
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.fitting.fit import is_complete
from online_wiener.survey.navigator import Navigator
from online_wiener.survey.settings import Settings
from online_wiener.survey.summary import ChannelSummary, Summary

SAMPLES_TO_START = 30
"""Samples before which nothing is fitted or refined.

Fewer give the first fitted map sooner, from less evidence.
"""


@dataclass(frozen=True)
class Job:
    """The `mission` to work on, the filter's `settings`, and the samples they were `fitted_to`."""

    mission: MissionConfig
    settings: Settings
    fitted_to: int

    @property
    def given(self) -> dict[str, Any]:
        """The survey keys that a fit must keep: the config's, and the origin once it is known."""
        origin = self.settings.origin
        return self.mission.given | ({"origin": list(origin)} if origin else {})

    @property
    def fits(self) -> bool:
        """Whether the config leaves any setting to be fitted."""
        return not is_complete(self.mission.given)

    @property
    def refines(self) -> bool:
        """Whether the map is refined, rather than left as the filter's."""
        return self.mission.refines(self.settings)

    @property
    def has_work(self) -> bool:
        """Whether there is anything to fit or to refine, and so any need of a worker."""
        return self.fits or self.refines

    @property
    def folder(self) -> Path:
        """The folder of the journal."""
        return self.mission.out / ESTIMATOR_FOLDER

    @property
    def map_file(self) -> Path:
        """Where the worker saves a map. The estimator then renames that to map.npz."""
        return self.folder / "refined.npz"


@dataclass(frozen=True)
class RefittedFilter:
    """The `checkpoint` of a mapper with new settings, which were fitted to `fitted_to` samples.

    It has handled the first `events` events of the journal.
    """

    checkpoint: Archive
    events: int
    fitted_to: int


@dataclass(frozen=True)
class Renavigated:
    """A `navigator` that goes on from a whole pass. It has handled the first `events` events."""

    navigator: Navigator
    events: int


@dataclass(frozen=True)
class DrawnMap:
    """The map of the first `events` events, as packed messages."""

    grids: tuple[bytes, ...]
    """A FieldGrid of each channel."""
    coverage: bytes
    """The Coverage of the first channel."""
    track: bytes | None
    events: int
    why_provisional: str = ""
    """Why the map is provisional, or "" if it is not."""

    @classmethod
    def of(
        cls,
        job: Job,
        field_map: FieldMap,
        rows: Array,
        summary: Summary,
        events: int,
        why_provisional: str = "",
    ) -> Self:
        """Evaluate and pack `field_map`, whose samples the `summary` counts.

        `rows` (n, 4 or more) are its track's leg, time in seconds, and x and y in metres. n may be
        0.
        """
        live, time = job.mission.live, float(rows[-1, 1]) if len(rows) else 0.0

        def packed(own: FieldMap, part: ChannelSummary) -> bytes:
            count = part["samples_used"]
            grid = messages.field_grid(
                live, own.settings, time, lambda at: own.query(at)[:2], count
            )
            return wire.packed(grid)

        parts = summary["channels"].values() if "channels" in summary else [summary]
        grids = tuple(map(packed, field_map.by_channel(), parts))
        track = wire.packed(messages.track(live, rows)) if len(rows) else None
        coverage = wire.packed(coverage_of(job.mission, field_map.channel(0), time))
        return cls(grids, coverage, track, events, why_provisional)


@dataclass(frozen=True)
class SavedMap:
    """The job's `map_file` was written. The last pass adds a `summary` like a replay's."""

    summary: Summary | None = None


@dataclass(frozen=True)
class Progress:
    """The share `done`, from 0 to 1, of a `stage` of the last pass."""

    stage: str
    done: float


@dataclass(frozen=True)
class Failure:
    """Why a fit or a map could not be made."""

    text: str


Result = RefittedFilter | Renavigated | DrawnMap | SavedMap | Progress | Failure
Send = Callable[[Result], None]
"""Passes a result from the worker to the estimator."""
