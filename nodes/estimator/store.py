"""A mapper that outlives its process: a checkpoint, and the journal of what came after it."""

import math
import shutil
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nodes.estimator.journal import JOURNAL_FILE, RECORDS_PER_READ, Journal
from nodes.estimator.region import starting_region, starting_settings
from nodes.estimator.tunings import Tunings
from nodes.estimator.window import Numbered
from nodes.messaging.config import RECORDING_VERSION, Mission
from nodes.messaging.folder import ESTIMATOR_FOLDER, PRIOR_FILE, first_unused
from nodes.messaging.health import Tally
from nodes.messaging.prior import load_prior
from online_wiener.core.config import Config, format_config, parse_config, survey_keys
from online_wiener.core.errors import InputError
from online_wiener.core.files import read_archive, write_archive
from online_wiener.mission.events import Event
from online_wiener.mission.rows import FIX, NEW_LEG, Row, from_row
from online_wiener.mission.tide import tide_of
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.fitting.fit import is_complete
from online_wiener.survey.mapper import CHECKPOINT_VERSION, Mapper
from online_wiener.survey.prior import resolve
from online_wiener.survey.settings import Settings

KIND = "online-wiener checkpoint"
RECENT = 2000
"""So many of the last events tell a window where the mission stands."""
CUT = "the journal was cut short"


class Store:
    """Begins a mission in its folder, or resumes the one that is there.

    Its `mission` is the journal's, and its `mapper` has the last `tunings` from the first event on.
    """

    def __init__(self, mission: Mission, tally: Tally) -> None:
        self._folder, self._tally = mission.out / ESTIMATOR_FOLDER, tally
        self._path = self._folder / "checkpoint.npz"
        self._folder.mkdir(parents=True, exist_ok=True)
        for scratch in self._folder.glob(".*"):  # of a process that was killed as it wrote
            scratch.unlink()
        self._open(mission)
        mapper, self._saved = self._restore()
        self.mapper = mapper or Mapper(self.tunings.settings, load_prior(mission.out))
        if self._saved > self.journal.total:
            self._begin_again()
        self._catch_up(self.mapper, self._saved, self.journal.total)
        self._rebuilt: tuple[Mapper, int, int] | None = None

    def handle(self, serial: int, row: Row) -> None:
        """Journal an event, and give it to the mapper."""
        event = from_row(*row)
        if row[0] == FIX and not (self.mapper.legs or self.mission.area):
            self._centre(row[2], row[3])
        self.journal.append(serial, row)
        try:
            reason = self.mapper.handle(event)
        except InputError as error:
            self._tally.add("the estimator refused an event", str(error))
        else:
            if reason:
                self._tally.add(f"{type(event).__name__.lower()} skipped: {reason}")

    def set_origin(self, origin: tuple[float, float]) -> None:
        """Place the map on the Earth, which changes none of its numbers."""
        self.mapper.settings, self._rebuilt = self.mapper.settings.replace(origin=origin), None
        self._use(self.mapper, self.tunings.fitted_to)

    def offer(self, mapper: Mapper, events: int, fitted_to: int) -> None:
        """Take a `mapper` with better settings, which has had so many of the `events`."""
        self._rebuilt = (mapper, events, fitted_to)

    def bring_on(self, most: int) -> None:
        """Give the mapper on offer at `most` so many further events, and use it once it has all."""
        if self._rebuilt:
            mapper, first, fitted_to = self._rebuilt
            last = min(first + most, self.journal.total)
            self._catch_up(mapper, first, last)
            self._rebuilt = (mapper, last, fitted_to) if last < self.journal.total else None
            if not self._rebuilt:
                self._use(mapper, fitted_to)

    def recent(self) -> list[Row]:
        """Return the last events of the present leg."""
        rows = self.journal.rows(max(self.journal.total - RECENT, 0), RECENT)
        return rows[max((i for i, row in enumerate(rows) if row[0] == NEW_LEG), default=0) :]

    def save(self, waiting: list[Numbered]) -> None:
        """Write a checkpoint. The journal goes first, so that it is never behind."""
        journal = self.journal
        self.tunings.save()
        journal.settle(waiting)
        if journal.total != self._saved:
            place = {"events": np.array([journal.total, journal.checksum])}
            write_archive(self._path, KIND, CHECKPOINT_VERSION, self.mapper.checkpoint() | place)
            self._saved = journal.total

    def _open(self, mission: Mission) -> None:
        folder, given = self._folder, mission.given
        tide_of(mission.settings.corrections)  # refuses a bad file before the mission names it
        live, kept = mission.live.replace(keys=None), mission.out.absolute() / PRIOR_FILE
        if live.prior and not (folder / JOURNAL_FILE).exists():
            prior = FieldMap.load(live.prior)
            given = prior.settings.inherited() | given
            Mapper(Settings(**given), prior)  # refuses one that does not fit
            prior.save(kept)
        live = live.replace(prior=kept if kept.exists() else None)
        given = resolve(Settings(**given)).to_table() if is_complete(given) else given
        config = format_config(Mission(live, given).to_config(), RECORDING_VERSION)
        self.journal = Journal(folder, config)
        given = survey_keys(parse_config(self.journal.config, str(folder), RECORDING_VERSION))
        self.mission = replace(mission, given=given)
        _require_same(mission.given, self.mission)
        self.tunings = Tunings(folder, resolve(starting_settings(self.mission)))

    def _restore(self) -> tuple[Mapper | None, int]:
        """Return the checkpoint's mapper and its count of events, if it is of this mission."""
        if not self._path.exists():
            return None, 0
        try:
            arrays, journal = read_archive(self._path, KIND, CHECKPOINT_VERSION), self.journal
            (events, checksum), mapper = arrays["events"].tolist(), Mapper.restore(arrays)
            if events <= journal.total and journal.checksum_at(events) != checksum:
                raise InputError("it is of another mission")
        except (InputError, KeyError) as error:
            self._tally.add("checkpoint unusable, so the whole journal was replayed", str(error))
            return None, 0
        is_current = mapper.settings == self.tunings.settings
        return (mapper, events) if is_current or events > journal.total else (None, 0)

    def _begin_again(self) -> None:
        """Go on from a checkpoint that knows more than the journal: as the prior of a new one."""
        folder, out, mapper = self._folder, self.mission.out, self.mapper
        detail = f"it has {self.journal.total:,} of the checkpoint's {self._saved:,} events"
        self.journal.close()
        aside = first_unused(out, "cut")
        shutil.copytree(folder, aside)
        prior = mapper.field_map()
        with suppress(InputError, OSError):
            if refined := FieldMap.load(out).detail:
                prior = replace(prior, detail=replace(refined, is_whole=False))
        prior.save(out / PRIOR_FILE)
        (folder / JOURNAL_FILE).unlink()
        live, given = self.mission.live.replace(prior=None), mapper.settings.to_table()
        self._open(replace(self.mission, live=live, given=given))
        if (position := mapper.position) and (time := mapper.time) is not None:
            std = math.sqrt(position.cov.diagonal().max())
            self.handle(0, (NEW_LEG, time, 0.0, 0.0, 0.0))
            self.handle(0, (FIX, time, position.mean[0], position.mean[1], std))
        self._use(mapper, self.tunings.fitted_to)
        self.save([])
        self._tally.add(CUT, f"{detail}, so the checkpoint goes on, and {aside} keeps both")

    def _centre(self, x: float, y: float) -> None:
        """Move the region that stands in for a real one to the first fix."""
        with suppress(InputError):  # the mapper refuses such a fix too
            mapper = Mapper(self.mapper.settings.replace(region=starting_region(x, y)))
            self._catch_up(mapper, 0, self.journal.total)
            self._use(mapper, 0)

    def _use(self, mapper: Mapper, fitted_to: int) -> None:
        self.mapper, self._saved = mapper, -1
        self.tunings.add(mapper.settings, self.journal.total, fitted_to)
        with suppress(OSError):  # the next `save` tries again, and reports it
            self.tunings.save()

    def _catch_up(self, mapper: Mapper, first: int, last: int) -> None:
        for start in range(first, last, RECORDS_PER_READ):
            rows = self.journal.rows(start, min(RECORDS_PER_READ, last - start))
            feed(mapper, (from_row(*row) for row in rows))


def feed(mapper: Mapper, events: Iterable[Event]) -> None:
    """Give `mapper` events that have been handled before, so that none of them is news."""
    with warnings.catch_warnings(action="ignore"):
        for event in events:
            with suppress(InputError):
                mapper.handle(event)


def _require_same(given: Config, earlier: Mission) -> None:
    settings = earlier.settings.replace(region=earlier.area).to_table()
    for key, value in given.items():
        if value != settings.get(key):
            raise InputError(
                f"{earlier.out} holds a mission whose {key} is "
                f"{earlier.given.get(key, 'not given')}, not {value}. "
                "Use its config to resume it, or another --out."
            )
