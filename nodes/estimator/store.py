"""A mapper that outlives its process: a checkpoint, and the journal of the events after it."""

import math
import shutil
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nodes.estimator.journal import JOURNAL_FILE, RECORDS_PER_READ, Journal
from nodes.estimator.skips import Skips
from nodes.estimator.tunings import Tunings, starting_region, starting_settings
from nodes.estimator.window import Numbered
from nodes.messaging.config import RECORDING_VERSION, MissionConfig
from nodes.messaging.folder import ESTIMATOR_FOLDER, PRIOR_FILE, first_unused
from nodes.messaging.health import Tally
from nodes.messaging.prior import check_site_of, load_prior
from online_wiener.core.config import Config, format_config, parse_config, survey_keys
from online_wiener.core.errors import InputError
from online_wiener.core.files import read_archive, write_archive
from online_wiener.core.moments import Moments
from online_wiener.data.events import Event
from online_wiener.data.follower import Follower
from online_wiener.data.reduction import Reduction, check_value
from online_wiener.data.rows import FIX, NEW_LEG, Row, from_row
from online_wiener.survey.channel_keys import layered
from online_wiener.survey.charts.loading import open_prior
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.fitting.fit import is_complete
from online_wiener.survey.mapper import CHECKPOINT_VERSION, Mapper
from online_wiener.survey.navigator import Navigator
from online_wiener.survey.prior import resolve
from online_wiener.survey.settings import Settings

CHECKPOINT_KIND = "online-wiener checkpoint"
RECENT_EVENTS = 2000
"""Events at the journal's end in which a restarted window looks for the last of each kind.

More find the last event of a slow topic, and take longer to read.
"""
JOURNAL_CUT = "the journal was cut short"


class Store:
    """Begins a mission in its folder, or resumes the one that is there.

    Its `mission` has the survey keys that the `journal` began with. Its `mapper` is always the
    result of running the whole journal with the latest settings in `tunings`. Problems that it
    recovers from, such as a damaged checkpoint, are counted in `tally`.

    Creating it raises InputError if the folder holds a mission with other settings or a damaged
    journal, or if the prior map does not fit the settings.
    """

    def __init__(self, mission: MissionConfig, tally: Tally) -> None:
        self._folder, self._tally = mission.out / ESTIMATOR_FOLDER, tally
        self._skips = Skips(tally)
        self._path = self._folder / "checkpoint.npz"
        self._folder.mkdir(parents=True, exist_ok=True)
        for scratch in self._folder.glob(".*"):  # of a process that was killed as it wrote
            scratch.unlink()
        self._open(mission)
        self._navigator: Navigator | None = None
        self._next_navigator: tuple[Navigator, int] | None = None
        """That of a newer pass, which is catching up, and its count of events."""
        mapper, self._events_saved = self._restore()
        self.mapper = mapper or Mapper(self.tunings.settings, self.prior)
        if self._events_saved > self.journal.total:
            self._restart_from_checkpoint()
        self._catch_up(self.mapper, self._events_saved, self.journal.total)
        self._replacement: tuple[Mapper, int, int] | None = None
        """A refitted mapper that is catching up, its count of events, and its `fitted_to`."""

    @property
    def steering(self) -> Mapper | Navigator:
        """What gives the state: the mapper or, while that is adrift, the last pass's navigator."""
        return self._navigator if self._navigator and self.mapper.is_adrift else self.mapper

    def handle(self, serial: int, row: Row, answer: Callable[[], None] | None = None) -> None:
        """Append an event to the journal, and give it to the filters. Count it if it is skipped.

        `serial` is its number in the intake, or 0 if it never waited there. `answer` is called as
        soon as `steering` has the event, before the other filter takes its turn.
        """
        event = from_row(*row)
        if row[0] == FIX and not (self.mapper.legs or self.mission.area):
            self._centre_starting_region(row[2], row[3])
        self.journal.append(serial, row)
        waiting: list[Follower] = [each for each in (self.mapper, self._navigator) if each]
        while (steering := self.steering) in waiting:  # which the event itself may change
            waiting.remove(steering)
            self._give(steering, event)
        if answer:
            answer()
        for each in waiting:
            self._give(each, event)

    def _give(self, follower: Follower, event: Event) -> None:
        try:
            reason = follower.handle(event)
        except InputError as error:
            self._tally.add("the estimator refused an event", str(error))
        else:
            if follower is self.mapper:
                self._skips.note(event, reason)

    def set_origin(self, origin: tuple[float, float]) -> None:
        """Set the latitude and longitude of x = y = 0, which changes none of the map's numbers."""
        self.mapper.settings, self._replacement = self.mapper.settings.replace(origin=origin), None
        self._use(self.mapper, self.tunings.fitted_to)

    def offer_replacement(self, mapper: Mapper, events: int, fitted_to: int) -> None:
        """Take a `mapper` with refitted settings, to replace the present one once it has caught up.

        It has handled the first `events` events, and its settings were fitted to `fitted_to`
        samples.
        """
        self._replacement = (mapper, events, fitted_to)

    def offer_navigator(self, navigator: Navigator, events: int) -> None:
        """Take the `navigator` of a pass, which has handled the first `events` events, likewise."""
        self._next_navigator = (navigator, events)

    def advance_replacement(self, most: int) -> None:
        """Give what was offered up to `most` more events. Adopt it once it has all."""
        if self._next_navigator:
            navigator, first = self._next_navigator
            self._catch_up(navigator, first, last := min(first + most, self.journal.total))
            self._next_navigator = (navigator, last) if last < self.journal.total else None
            self._navigator = self._navigator if self._next_navigator else navigator
        if self._replacement:
            mapper, first, fitted_to = self._replacement
            last = min(first + most, self.journal.total)
            self._catch_up(mapper, first, last)
            self._replacement = (mapper, last, fitted_to) if last < self.journal.total else None
            if not self._replacement:
                self._use(mapper, fitted_to)

    def recent(self) -> list[Row]:
        """Return the last events of the present leg, at most `RECENT_EVENTS` of them."""
        rows = self.journal.rows(max(self.journal.total - RECENT_EVENTS, 0), RECENT_EVENTS)
        return rows[max((i for i, row in enumerate(rows) if row[0] == NEW_LEG), default=0) :]

    def save(self, waiting: list[Numbered]) -> None:
        """Write a checkpoint, and keep the `waiting` events in the intake. It may raise OSError.

        The journal goes to the disk first, so that it is never behind the checkpoint.
        """
        journal = self.journal
        self.tunings.save()
        journal.sync(waiting)
        if journal.total != self._events_saved:
            arrays = self.mapper.checkpoint(whole=False) | {
                "events": np.array([journal.total, journal.checksum])
            }
            write_archive(self._path, CHECKPOINT_KIND, CHECKPOINT_VERSION, arrays)
            self._events_saved = journal.total

    def _open(self, mission: MissionConfig) -> None:
        """Open or begin the journal. A new mission copies its prior, and inherits its keys."""
        folder, given = self._folder, mission.given
        if corrections := (draft := mission.settings).corrections:
            Reduction(corrections)  # refuses a bad file before the mission names it
            check_value(corrections, draft.of_channel(0).value_name, draft.value_units)
        live, kept = mission.live.replace(keys=None), mission.out.absolute() / PRIOR_FILE
        if not (folder / JOURNAL_FILE).exists():
            check_site_of(mission)
        if live.prior and not (folder / JOURNAL_FILE).exists():
            prior = open_prior(
                live.prior, given | {"region": mission.area}, None, print, live.chart
            )
            given = layered(prior.keys_for(mission.settings), given)
            Mapper(Settings(**given), prior)  # refuses one that does not fit
            prior.save(kept)
        live = live.replace(prior=kept if kept.exists() else None)
        given = resolve(Settings(**given)).to_table() if is_complete(given) else given
        config = format_config(MissionConfig(live, given).to_config(), RECORDING_VERSION)
        self.journal, self.prior = Journal(folder, config), load_prior(mission.out)
        given = survey_keys(parse_config(self.journal.config, str(folder), RECORDING_VERSION))
        self.mission = replace(mission, given=given)
        _require_same(mission.given, self.mission)
        self.tunings = Tunings(folder, resolve(starting_settings(self.mission)))

    def _restore(self) -> tuple[Mapper | None, int]:
        """Return the checkpoint's mapper and count of events, or None and 0 if it is of no use."""
        if not self._path.exists():
            return None, 0
        total = self.journal.total
        try:
            arrays = read_archive(self._path, CHECKPOINT_KIND, CHECKPOINT_VERSION)
            (events, checksum), mapper = (
                arrays["events"].tolist(),
                Mapper.restore(arrays, self.prior),
            )
            if events <= total and self.journal.checksum_at(events) != checksum:
                raise InputError("it is of another mission")
        except (InputError, KeyError) as error:
            self._tally.add("checkpoint unusable, so the whole journal was replayed", str(error))
            return None, 0
        is_current = mapper.settings == self.tunings.settings
        return (mapper, events) if is_current or events > total else (None, 0)

    def _restart_from_checkpoint(self) -> None:
        """Recover from a journal that is shorter than the checkpoint.

        The estimator's folder is copied aside, and the checkpoint's map becomes the prior of a new
        journal, whose first leg begins at the checkpoint's position.
        """
        folder, out, mapper = self._folder, self.mission.out, self.mapper
        detail = f"it has {self.journal.total:,} of the checkpoint's {self._events_saved:,} events"
        self.journal.close()
        aside = first_unused(out, "cut")
        shutil.copytree(folder, aside)
        maps = mapper.field_map().by_channel()
        with suppress(InputError, OSError):
            for channel, saved in enumerate(FieldMap.load(out).by_channel()[: len(maps)]):
                if saved.detail:
                    detail_alone = replace(saved.detail, is_whole=False)
                    maps[channel] = replace(maps[channel], detail=detail_alone)
        FieldMap.joined(mapper.settings, maps).save(out / PRIOR_FILE)
        (folder / JOURNAL_FILE).unlink()
        live, given = self.mission.live.replace(prior=None), mapper.settings.to_table()
        self._open(replace(self.mission, live=live, given=given))
        if (position := mapper.position) and (time := mapper.time) is not None:
            self.handle(0, (NEW_LEG, time, 0.0, 0.0, 0.0))
            self.handle(0, fix_row(time, position))
        self._use(mapper, self.tunings.fitted_to)
        self.save([])
        self._tally.add(JOURNAL_CUT, f"{detail}, so the checkpoint goes on, and {aside} keeps both")

    def _centre_starting_region(self, x: float, y: float) -> None:
        """Rebuild the filter with its starting region about the first fix, (`x`, `y`) metres."""
        with suppress(InputError):  # the mapper refuses such a fix too
            mapper = Mapper(self.mapper.settings.replace(region=starting_region(x, y)))
            self._catch_up(mapper, 0, self.journal.total)
            self._use(mapper, 0)

    def _use(self, mapper: Mapper, fitted_to: int) -> None:
        self.mapper, self._events_saved = mapper, -1
        self.tunings.add(mapper.settings, self.journal.total, fitted_to)
        with suppress(OSError):  # the next `save` tries again, and reports it
            self.tunings.save()

    def _catch_up(self, mapper: Follower, first: int, last: int) -> None:
        """Give `mapper` the journal's events from the index `first` up to `last`."""
        for start in range(first, last, RECORDS_PER_READ):
            rows = self.journal.rows(start, min(RECORDS_PER_READ, last - start))
            feed(mapper, (from_row(*row) for row in rows))


def fix_row(time: float, position: Moments) -> Row:
    """Return a fix that carries a `position` into a new leg, with the error of its worse axis."""
    x, y = position.mean.tolist()
    return FIX, time, x, y, math.sqrt(position.cov.diagonal().max())


def feed(mapper: Follower, events: Iterable[Event]) -> None:
    """Give `mapper` events again, without the warnings and errors that were reported before."""
    with warnings.catch_warnings(action="ignore"):
        for event in events:
            with suppress(InputError):
                mapper.handle(event)


def _require_same(given: Config, earlier: MissionConfig) -> None:
    """Raise InputError if a key that is `given` contradicts the `earlier` mission in the folder."""
    settings = earlier.settings.replace(region=earlier.area).to_table()
    for key, value in given.items():
        if layered(settings, {key: value})[key] != settings.get(key):
            raise InputError(
                f"{earlier.out} holds a mission whose {key} is "
                f"{earlier.given.get(key, 'not given')}, not {value}. "
                "Use its config to resume it, or another --out."
            )
