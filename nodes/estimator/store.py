"""A mapper that outlives its process: a checkpoint, and the journal of what came after it."""

import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from nodes.config import Mission
from nodes.estimator.journal import RECORDS_PER_READ, Journal
from nodes.estimator.window import Numbered
from nodes.events import NEW_LEG, Row, from_row
from nodes.health import Tally
from online_wiener.core.config import format_config, parse_config, survey_keys
from online_wiener.core.errors import InputError
from online_wiener.core.files import read_archive, write_archive
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.mapper import CHECKPOINT_VERSION, Mapper
from online_wiener.survey.prior import resolve
from online_wiener.survey.settings import Settings

KIND = "online-wiener checkpoint"
RECENT = 2000
"""So many of the last events tell a window where the mission stands."""


class Store:
    """Begins a mission in its folder, or resumes the one that is there."""

    def __init__(self, mission: Mission, tally: Tally) -> None:
        folder, settings = mission.out / "estimator", resolve(mission.settings)
        folder.mkdir(parents=True, exist_ok=True)
        for scratch in folder.glob(".*"):  # of a process that was killed as it wrote
            scratch.unlink()
        self._path, self._map, self._tally = (
            folder / "checkpoint.npz",
            mission.out / "map.npz",
            tally,
        )
        live, kept = mission.live.replace(keys=None), folder.absolute() / "prior.npz"
        if live.prior and not (folder / "journal.bin").exists():
            Mapper(settings, prior := FieldMap.load(live.prior))  # refuses one that does not fit
            prior.save(kept)
        live = live.replace(prior=kept if kept.exists() else None)
        self.journal = Journal(folder, format_config(Mission(live, settings).to_config()))
        _require_same(settings, self.journal.config, folder)
        self.mapper, self._saved = self._restore(settings, kept)
        for first in range(self._saved, self.journal.total, RECORDS_PER_READ):
            for row in self.journal.rows(first, RECORDS_PER_READ):
                with suppress(InputError), warnings.catch_warnings(action="ignore"):
                    self.mapper.handle(from_row(*row))

    def handle(self, serial: int, row: Row) -> None:
        """Journal an event, and give it to the mapper."""
        event = from_row(*row)
        self.journal.append(serial, row)
        try:
            reason = self.mapper.handle(event)
        except InputError as error:
            self._tally.add("the estimator refused an event", str(error))
        else:
            if reason:
                self._tally.add(f"{type(event).__name__.lower()} skipped: {reason}")

    def recent(self) -> list[Row]:
        """Return the last events of the present leg."""
        rows = self.journal.rows(max(self.journal.total - RECENT, 0), RECENT)
        return rows[max((i for i, row in enumerate(rows) if row[0] == NEW_LEG), default=0) :]

    def save(self, waiting: list[Numbered]) -> None:
        """Write a checkpoint and map.npz. The journal goes first, so that it is never behind."""
        journal = self.journal
        journal.settle(waiting)
        if journal.total != self._saved or not self._map.exists():
            place = {"events": np.array([journal.total, journal.checksum])}
            write_archive(self._path, KIND, CHECKPOINT_VERSION, self.mapper.checkpoint() | place)
            self.mapper.field_map().save(self._map)
            self._saved = journal.total

    def _restore(self, settings: Settings, prior: Path) -> tuple[Mapper, int]:
        try:
            if self._path.exists():
                arrays = read_archive(self._path, KIND, CHECKPOINT_VERSION)
                count, checksum = arrays["events"].tolist()
                if count <= self.journal.total and self.journal.checksum_at(count) == checksum:
                    return Mapper.restore(arrays), count
        except (InputError, KeyError) as error:
            self._tally.add("checkpoint unusable, so the whole journal was replayed", str(error))
        return Mapper(settings, FieldMap.load(prior) if prior.exists() else None), 0


def _require_same(settings: Settings, config: str, folder: Path) -> None:
    earlier = Settings(**survey_keys(parse_config(config, str(folder))))
    for key, value in earlier:
        if value != getattr(settings, key):
            raise InputError(
                f"{folder.parent} holds a mission whose {key} is {value}, not "
                f"{getattr(settings, key)}. Use its config to resume it, or another --out."
            )
