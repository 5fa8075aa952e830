"""What the estimator asks of its worker, and what comes back."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from nodes.messaging import messages, wire
from nodes.messaging.config import Mission
from nodes.messaging.folder import ESTIMATOR_FOLDER
from online_wiener.core.files import Archive
from online_wiener.core.validation import Array
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.fitting.fit import is_complete
from online_wiener.survey.settings import Settings

FEWEST_SAMPLES = 30
"""Before so many there is nothing to fit or to refine."""


@dataclass(frozen=True)
class Job:
    """The filter has `settings`, which were `fitted_to` so many samples."""

    mission: Mission
    settings: Settings
    fitted_to: int

    @property
    def given(self) -> dict[str, Any]:
        """The settings that are not to be fitted."""
        origin = self.settings.origin
        return self.mission.given | ({"origin": list(origin)} if origin else {})

    @property
    def fits(self) -> bool:
        """Whether any setting is left open."""
        return not is_complete(self.mission.given)

    @property
    def refines(self) -> bool:
        """As in a replay, the map of an affine estimator stays its own."""
        return self.mission.refines(self.settings)

    @property
    def folder(self) -> Path:
        """That of the journal."""
        return self.mission.out / ESTIMATOR_FOLDER

    @property
    def map_file(self) -> Path:
        """Where the worker saves a map, for the estimator to make it map.npz."""
        return self.folder / "refined.npz"


@dataclass(frozen=True)
class Tuned:
    """The `checkpoint` of a filter with new settings, which has had so many `events`."""

    checkpoint: Archive
    events: int
    fitted_to: int


@dataclass(frozen=True)
class Shown:
    """The map of so many `events`, as a FieldGrid and a Track that are ready to be sent."""

    grid: bytes
    track: bytes | None
    events: int
    doubt: str = ""
    """Why the map is provisional, if it is."""

    @classmethod
    def of(
        cls, job: Job, field_map: FieldMap, rows: Array, samples: int, events: int, doubt: str = ""
    ) -> Self:
        """Draw a map of so many `samples`, and the `rows` of its track."""
        live, time = job.mission.live, float(rows[-1, 1]) if len(rows) else 0.0
        grid = messages.field_grid(
            live, field_map.settings, time, lambda points: field_map.query(points)[:2], samples
        )
        track = wire.packed(messages.track(live, rows)) if len(rows) else None
        return cls(wire.packed(grid), track, events, doubt)


@dataclass(frozen=True)
class Saved:
    """The job's `map_file` is new. After the last pass, it has a `summary` like a replay's."""

    summary: dict[str, Any] | None = None


@dataclass(frozen=True)
class Progress:
    """How much of a `stage` of the last pass is `done`."""

    stage: str
    done: float


@dataclass(frozen=True)
class Trouble:
    """Why some work could not be done."""

    text: str


Result = Tuned | Shown | Saved | Progress | Trouble
Send = Callable[[Result], None]
