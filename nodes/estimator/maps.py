"""The map that the estimator publishes and saves: the filter's, until a refined one exists."""

import math
import time
from collections import deque
from contextlib import suppress
from functools import partial

import numpy as np

from nodes.estimator.refiner.coverage import coverage_of
from nodes.estimator.refiner.process import Worker
from nodes.estimator.refiner.results import (
    SAMPLES_TO_START,
    DrawnMap,
    Failure,
    Job,
    Progress,
    RefittedFilter,
    Renavigated,
    Result,
    SavedMap,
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
from online_wiener.survey.summary import SUMMARY_VERSION, Summary, write_summary

FIRST_RESTART_DELAY = 0.5
"""Seconds before a dead worker is started again. The delay doubles while workers keep dying.

A shorter delay leaves the map stale for less time, and spends more on starts that fail.
"""
LONGEST_RESTART_DELAY = 60.0
"""Seconds. The limit of that doubling, with the same trade-off."""
MOST_ARRIVALS = 100_000
"""Arrival times kept for `age`, at most one for each poll.

More take more memory, and report the true age of a map that has been stale for longer.
"""
MAP_PATIENCE = 15.0
"""Seconds beyond `map_period` by which the map may lag the events before it counts as stopped.

A shorter time warns sooner of a worker that hangs, and more often of one that is only busy.
"""
CATCH_UP_EVENTS = 50
"""Events by which a refitted filter gains on the running one at each poll, at least.

More bring the new settings into use sooner, and delay the state for longer at each poll.
"""


class Maps:
    """Runs the worker process, never waits for it, and sends the latest map on `publisher`."""

    def __init__(self, store: Store, publisher: Publisher, tally: Tally) -> None:
        self._store, self._publisher, self._tally = store, publisher, tally
        self._live, self._path = store.mission.live, store.mission.out / MAP_FILE
        self.worker: Worker | None = None
        self._restart_delay, self._start_at = FIRST_RESTART_DELAY, -math.inf
        self._drawn = self._last_saved()
        self._published = self._polled = store.journal.total
        self._saved = -1 if store.journal.total else 0
        self._arrivals: deque[tuple[int, float]] = deque(maxlen=MOST_ARRIVALS)
        """The journal's total and the time, at each poll that found events not yet mapped."""
        self.progress: Progress | None = None
        """How far the last pass is, or None until it begins."""
        self.summary: Summary | None = None
        """The summary of the last pass, once that has saved its map."""
        self.failure = ""
        """Why the worker last failed to make a map, or ""."""
        self._topics = topics.MAPS[: len(store.mapper.settings.channel_names)]
        publisher.latch(topics.COVERAGE, self._coverage)
        for channel, topic in enumerate(self._topics):
            publisher.latch(topic, partial(self._grid, channel))
        publisher.latch(topics.TRACK, lambda: self._drawn.track if self._drawn else None)
        publisher.latch(topics.POSTERIOR, self._posterior)

    @property
    def job(self) -> Job:
        """The job that a worker would be given at this moment."""
        return Job(self._store.mission, self._store.mapper.settings, self._store.tunings.fitted_to)

    @property
    def age(self) -> float:
        """The seconds since the arrival of the oldest event that the published map lacks."""
        return time.monotonic() - self._arrivals[0][1] if self._arrivals else 0.0

    @property
    def has_stopped(self) -> bool:
        """Whether events have waited too long for the published map."""
        return self.age > self._live.map_period + MAP_PATIENCE

    @property
    def why_provisional(self) -> str:
        """Why the published map is provisional, or "" if it is not."""
        job = self.job
        if self._drawn:
            return self._drawn.why_provisional
        if job.fits and not job.fitted_to:
            return "its settings are not fitted yet"
        return "it is not refined yet" if job.refines else ""

    def poll(self) -> None:
        """Take the worker's results, advance a refitted filter, and start a worker if needed."""
        total = self._store.journal.total
        if total > self._polled:
            self._arrivals.append((total, time.monotonic()))
        # A refitted filter takes events faster than they arrive, so it catches up.
        self._store.advance_replacement(CATCH_UP_EVENTS + 2 * (total - self._polled))
        self._polled = total
        if self.worker:
            for result in self.worker.results():
                self._take(result)
        if self.progress is None:
            self._keep_a_worker()

    def publish(self) -> None:
        """After new events, publish the posterior, and the filter's map if none is refined."""
        if self._published != (total := self._store.journal.total):
            self._published = total
            self._publisher.refresh(topics.POSTERIOR)
            if not self._drawn:
                self._publish_grids()
                self._arrivals.clear()

    def save(self) -> None:
        """Write the filter's map as map.npz, unless there is a refined one. May raise OSError."""
        total = self._store.journal.total
        if not self._path.exists() or (self._saved != total and not self._drawn):
            self._store.mapper.field_map().save(self._path)
            self._saved = total

    def stop_worker(self) -> int | None:
        """Kill the worker, and return its exit status, or None if there was no worker."""
        worker, self.worker = self.worker, None
        return worker.close() if worker else None

    def begin_last_pass(self) -> Worker | None:
        """Start a worker on the last pass and return it, or None if there is nothing to do."""
        self.stop_worker()
        job = self.job
        if job.has_work and self._store.mapper.legs:
            self.worker, self.progress = Worker(job, is_last=True), Progress("Fitting", 0.0)
        self.failure = ""
        return self.worker

    def write_summary(self, is_simulated: bool) -> None:
        """Write summary.json, from the last pass if it has finished, and else from the filter."""
        summary: Summary = {
            "format_version": SUMMARY_VERSION,
            "simulated": is_simulated,
            **(self.summary or self._store.mapper.summary()),
            "problems": self._tally.counts,
        }
        write_summary(self._path.parent, summary)

    def _keep_a_worker(self) -> None:
        mapper, now = self._store.mapper, time.monotonic()
        if self.worker and self.worker.has_ended:
            self._tally.add("the worker died, and is started again", f"status {self.stop_worker()}")
            self._start_at = now + self._restart_delay
            self._restart_delay = min(2 * self._restart_delay, LONGEST_RESTART_DELAY)
        if self.worker is None and now >= self._start_at and mapper.legs:
            samples, job = mapper.samples_used + mapper.skipped.total(), self.job
            if job.has_work and samples >= SAMPLES_TO_START:
                try:
                    self.worker = Worker(job)
                except OSError as error:
                    self._tally.add("the worker cannot be started", error.strerror or "")
                    self._start_at = now + LONGEST_RESTART_DELAY

    def _take(self, result: Result) -> None:
        match result:
            case RefittedFilter():
                mapper = Mapper.restore(result.checkpoint, self._store.prior)
                self._store.offer_replacement(mapper, result.events, result.fitted_to)
            case Renavigated():
                self._store.offer_navigator(result.navigator, result.events)
            case DrawnMap():
                self._drawn, self._restart_delay = result, FIRST_RESTART_DELAY
                while self._arrivals and self._arrivals[0][0] <= result.events:
                    self._arrivals.popleft()
                self._publish_grids()
                self._publisher.refresh(topics.TRACK)
            case SavedMap():
                with suppress(FileNotFoundError):  # an earlier result has already moved it
                    self.job.map_file.replace(self._path)
                    sync_folder(self._path.parent)
                self.summary = result.summary
            case Progress():
                self.progress = result
            case Failure():
                self.failure = result.text
                if self.progress is None:
                    self._tally.add("the map was not refined", result.text)

    def _last_saved(self) -> DrawnMap | None:
        """Return the refined map saved before a restart. It is shown until the next is made."""
        if self._store.journal.total and self.job.refines:
            with suppress(InputError, OSError):
                if (saved := FieldMap.load(self._path)).detail:
                    summary, why = self._store.mapper.summary(), "it is from before a restart"
                    return DrawnMap.of(self.job, saved, np.empty((0, 4)), summary, 0, why)
        return None

    def _publish_grids(self) -> None:
        for topic in (topics.COVERAGE, *self._topics):
            self._publisher.refresh(topic)

    def _coverage(self) -> Message | bytes:
        if self._drawn:
            return self._drawn.coverage
        mapper = self._store.mapper
        return coverage_of(self._store.mission, mapper.channel_map(0), mapper.time or 0.0)

    def _grid(self, channel: int) -> Message | bytes:
        if self._drawn:
            return self._drawn.grids[channel]
        mapper = self._store.mapper
        field_map = mapper.channel_map(channel)
        return messages.field_grid(
            self._live,
            field_map.settings,
            mapper.time or 0.0,
            lambda points: field_map.query(points)[:2],
            mapper.channel_innovations[channel].count,
            messages.COARSE_POINTS,
        )

    def _posterior(self) -> Message:
        mapper, field_map = self._store.mapper, self._store.mapper.channel_map(0)
        return {
            "header": messages.header(mapper.time or 0.0, self._live.frame_id),
            "region": list(field_map.settings.region),
            "frequencies": field_map.basis.frequencies.ravel().tolist(),
            "mean": field_map.posterior.mean.tolist(),
            "covariance": field_map.posterior.cov.ravel().tolist(),
            "relief": field_map.settings.relief or 0.0,
            "samples_used": mapper.innovations.count,
        }
