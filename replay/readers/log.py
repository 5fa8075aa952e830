"""A mission's files as one stream of survey events."""

import copy
import os
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from nodes.recording.journal import Recording
from online_wiener.core.config import survey_keys
from online_wiener.core.errors import InputError
from online_wiener.core.text import Report
from online_wiener.mission.events import Event, NewLeg
from online_wiener.survey.geography import LocalFrame
from replay.readers.bags.files import MCAP, bag_files, bag_format
from replay.readers.formats import source_class
from replay.readers.options import LogOptions
from replay.readers.pipeline import Pipeline
from replay.readers.readings import Pair, Source, Tally
from replay.readers.screening import without_wild_fixes


def open_source(path: Path, options: LogOptions) -> Source | Recording:
    """Open a file or a bag's folder. Its content tells its format."""
    files = bag_files(path) if path.is_dir() else [path]
    is_mcap = len(files) == 1 and bag_format(files[0]) == MCAP
    if is_mcap and not options.value and (recording := Recording.open(files[0])):
        return recording
    return source_class(path, options)(path, options)


class Log:
    """The files of a mission, each of which begins a leg.

    `origin` is the latitude and longitude of x = y = 0, by default the first fix. `start` is where
    a file with no fix begins.
    """

    def __init__(
        self,
        paths: Sequence[str | os.PathLike[str]],
        options: LogOptions | None = None,
        origin: Pair | None = None,
        start: Pair | None = None,
    ) -> None:
        options = options or LogOptions()
        self.paths = _distinct([Path(path) for path in paths])
        opened = [open_source(path, options) for path in self.paths]
        self.sources = [each for each in opened if isinstance(each, Source)]
        self.config: dict[str, Any] = next(
            (each.config for each in opened if isinstance(each, Recording)), {}
        )
        """That of the first recording among the files."""
        self.is_simulated = any(
            isinstance(each, Recording) and each.is_simulated for each in opened
        )
        self.settings = survey_keys(self.config) | _field_of(self.sources)
        """What the files themselves say of the survey's settings."""
        origin = origin or self.settings.get("origin") or _origin(self.sources)
        if origin:
            self.settings["origin"] = origin = (origin[0], origin[1])
        frame = LocalFrame(origin) if origin else None
        self._parts = [
            Pipeline(each, options, frame, start) if isinstance(each, Source) else each
            for each in opened
        ]
        self.tally = Tally()
        """What the last pass skipped and mended."""

    @property
    def choices(self) -> list[str]:
        """What was chosen to read, in words."""
        lines = [line for source in self.sources for line in source.choices]
        return list(dict.fromkeys(["format: recording of a live run"] * bool(self.config) + lines))

    @property
    def warnings(self) -> list[str]:
        """What looks wrong, in words."""
        simulated = ["The recording is of a simulated vehicle, not a real one."] * self.is_simulated
        return simulated + [line for source in self.sources for line in source.warnings]

    def events(self, report: Report = lambda done: None) -> Iterator[Event]:
        """Read the files afresh. `report` takes the share that has been read."""
        self.tally = tally = Tally()
        for index, part in enumerate(self._parts):

            def progress(done: float, index: int = index) -> None:
                report((index + done) / len(self._parts))

            if isinstance(part, Pipeline):
                yield from part.events(tally, progress)
            else:
                if index:
                    yield NewLeg(0.0)
                yield from part.events(progress)
                if not part.whole:
                    tally.mended["file: read up to where it was cut"] += 1
            progress(1.0)

    def split(self) -> list["Log"]:
        """Return a Log for each file."""
        logs = [copy.copy(self) for _ in self._parts]
        for log, path, part in zip(logs, self.paths, self._parts, strict=True):
            log.paths, log._parts = [path], [part]
            log.sources = [part.source] if isinstance(part, Pipeline) else []
        return logs


def _distinct(paths: list[Path]) -> list[Path]:
    if not paths:
        raise InputError("Name at least one log.")
    seen = set()
    for path in paths:
        if (real := path.resolve(strict=True)) in seen:
            raise InputError(f"{path} is named twice, so its samples would count twice.")
        seen.add(real)
    return paths


def _field_of(sources: Sequence[Source]) -> dict[str, Any]:
    """Return the name and units of what is mapped, which the files must agree on."""
    with_units = [source for source in sources if source.value_units]
    for source in with_units[1:]:
        if source.value_units != with_units[0].value_units:
            raise InputError(
                f"{source.path} is in {source.value_units}, but {with_units[0].path} is in "
                f"{with_units[0].value_units}. Map them apart, or set units in [log]."
            )
    first = next(iter(with_units or sources), None)
    return {"value_name": first.value_name, "value_units": first.value_units} if first else {}


def _origin(sources: Sequence[Source]) -> Pair | None:
    geographic = [source for source in sources if source.geographic]
    metric = [source for source in sources if source.has_fixes and not source.geographic]
    if geographic and metric:
        raise InputError(
            f"{geographic[0].path} is in latitude and longitude, but {metric[0].path} is in "
            "metres. Put origin = [latitude, longitude] of x = y = 0 in the config."
        )
    for source in geographic:
        readings = without_wild_fixes(source.readings(Tally()), True, Tally())
        places = (r.pose if source.geographic_poses else r.fix for r in readings)
        for latitude, longitude in islice(filter(None, places), 1):
            return round(latitude, 7), round(longitude - 360.0 * (longitude > 180.0), 7)
    return None
