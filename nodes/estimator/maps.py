"""The map that the estimator publishes and saves: the filter's, until its worker has a better."""

import math
import time
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from nodes.estimator.refiner.process import Worker
from nodes.estimator.refiner.results import (
    FEWEST_SAMPLES,
    Job,
    Progress,
    Result,
    Saved,
    Shown,
    Trouble,
    Tuned,
)
from nodes.estimator.store import Store
from nodes.messaging import messages, topics
from nodes.messaging.folder import MAP_FILE
from nodes.messaging.health import Tally
from nodes.messaging.schemas import Message
from nodes.messaging.transport import Publisher
from online_wiener.core.errors import InputError
from online_wiener.core.files import sync_folder
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.mapper import Mapper
from online_wiener.survey.summary_file import SUMMARY_VERSION, write_summary

LONGEST_PAUSE = 60.0
"""Seconds. A worker that keeps dying waits twice as long each time, up to this."""
MOST_MARKS = 100_000


class Maps:
    """Owns the worker, and never waits for it."""

    def __init__(self, store: Store, publisher: Publisher, tally: Tally) -> None:
        self._store, self._publisher, self._tally = store, publisher, tally
        self._live, self._path = store.mission.live, store.mission.out / MAP_FILE
        self.worker: Worker | None = None
        self._pause, self._start_at = 0.5, -math.inf
        self._shown = self._last_saved()
        self._published = self._stepped = store.journal.total
        self._saved = -1 if store.journal.total else 0
        self._marks: deque[tuple[int, float]] = deque(maxlen=MOST_MARKS)
        """The number of events at each moment when some were new to the map."""
        self.progress: Progress | None = None
        self.summary: dict[str, Any] | None = None
        self.trouble = ""
        """These three tell how the last pass goes, and how it ended."""
        publisher.latch(topics.MAP, lambda: self._shown.grid if self._shown else self._grid())
        publisher.latch(topics.TRACK, lambda: self._shown.track if self._shown else None)
        publisher.latch(topics.POSTERIOR, self._posterior)

    @property
    def job(self) -> Job:
        """What a worker would be asked to do now."""
        return Job(self._store.mission, self._store.mapper.settings, self._store.tunings.fitted_to)

    @property
    def age(self) -> float:
        """The seconds since the first event came that the published map lacks."""
        return time.monotonic() - self._marks[0][1] if self._marks else 0.0

    @property
    def doubt(self) -> str:
        """Why the map is provisional, if it is."""
        job = self.job
        if self._shown:
            return self._shown.doubt
        if job.fits and not job.fitted_to:
            return "its settings are not fitted yet"
        return "it is not refined yet" if job.refines else ""

    def tend(self) -> None:
        """Take the worker's results, and start one if there is work and none runs."""
        total = self._store.journal.total
        if total > self._stepped:
            self._marks.append((total, time.monotonic()))
        # A rebuilt filter gains on the running one, a little at a time.
        self._store.bring_on(50 + 2 * (total - self._stepped))
        self._stepped = total
        if self.worker:
            for result in self.worker.results():
                self._take(result)
        if self.progress is None:
            self._keep_a_worker()

    def publish(self) -> None:
        """Publish what has changed of the filter's map."""
        if self._published != (total := self._store.journal.total):
            self._published = total
            self._publisher.refresh(topics.POSTERIOR)
            if not self._shown:
                self._publisher.refresh(topics.MAP)
                self._marks.clear()

    def save(self) -> None:
        """Write the filter's map, unless there is a refined one."""
        total = self._store.journal.total
        if not self._path.exists() or (self._saved != total and not self._shown):
            self._store.mapper.field_map().save(self._path)
            self._saved = total

    def dismiss(self) -> int | None:
        """End the worker, and return its exit status if there was one."""
        worker, self.worker = self.worker, None
        return worker.close() if worker else None

    def begin_last_pass(self) -> bool:
        """Return whether one is needed."""
        self.dismiss()
        job = self.job
        if (job.fits or job.refines) and self._store.mapper.legs:
            self.worker, self.progress = Worker(job, is_last=True), Progress("Fitting", 0.0)
        self.trouble = ""
        return self.worker is not None

    def write_summary(self, is_simulated: bool) -> None:
        """Write summary.json, of the last pass or else of the filter."""
        summary = {"format_version": SUMMARY_VERSION, "simulated": is_simulated}
        summary |= self.summary or self._store.mapper.summary()
        write_summary(self._path.parent, summary | {"problems": self._tally.counts})

    def _keep_a_worker(self) -> None:
        mapper, now = self._store.mapper, time.monotonic()
        if self.worker and self.worker.has_ended:
            self._tally.add("the worker died, and is started again", f"status {self.dismiss()}")
            self._start_at, self._pause = now + self._pause, min(2 * self._pause, LONGEST_PAUSE)
        if self.worker is None and now >= self._start_at and mapper.legs:
            samples, job = mapper.samples_used + mapper.skipped.total(), self.job
            if (job.fits or job.refines) and samples >= FEWEST_SAMPLES:
                try:
                    self.worker = Worker(job)
                except OSError as error:
                    self._tally.add("the worker cannot be started", error.strerror or "")
                    self._start_at = now + LONGEST_PAUSE

    def _take(self, result: Result) -> None:
        match result:
            case Tuned():
                mapper = Mapper.restore(result.checkpoint)
                self._store.offer(mapper, result.events, result.fitted_to)
            case Shown():
                self._shown, self._pause = result, 0.5
                while self._marks and self._marks[0][0] <= result.events:
                    self._marks.popleft()
                self._publisher.refresh(topics.MAP)
                self._publisher.refresh(topics.TRACK)
            case Saved():
                with suppress(FileNotFoundError):  # the last one took it too
                    self.job.map_file.replace(self._path)
                    sync_folder(self._path.parent)
                self.summary = result.summary
            case Progress():
                self.progress = result
            case Trouble():
                self.trouble = result.text
                if self.progress is None:
                    self._tally.add("the map was not refined", result.text)

    def _last_saved(self) -> Shown | None:
        """After a restart, the refined map stands until there is a newer one."""
        if self._store.journal.total and self.job.refines:
            with suppress(InputError, OSError):
                if (saved := FieldMap.load(self._path)).detail:
                    count, doubt = self._store.mapper.samples_used, "it is from before a restart"
                    return Shown.of(self.job, saved, np.empty((0, 4)), count, 0, doubt)
        return None

    def _grid(self) -> Message:
        mapper, field_map = self._store.mapper, self._store.mapper.field_map()
        return messages.field_grid(
            self._live,
            mapper.settings,
            mapper.time or 0.0,
            lambda points: field_map.query(points)[:2],
            mapper.samples_used,
            messages.COARSE_POINTS,
        )

    def _posterior(self) -> Message:
        mapper, field_map = self._store.mapper, self._store.mapper.field_map()
        return {
            "header": messages.header(mapper.time or 0.0, self._live.frame_id),
            "region": list(field_map.settings.region),
            "frequencies": field_map.basis.frequencies.ravel().tolist(),
            "mean": field_map.posterior.mean.tolist(),
            "covariance": field_map.posterior.cov.ravel().tolist(),
            "relief": field_map.settings.relief or 0.0,
            "samples_used": mapper.samples_used,
        }
