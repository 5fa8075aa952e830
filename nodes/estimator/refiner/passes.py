"""The worker's slow loop: it fits the settings, rebuilds the filter, and refines the whole map."""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nodes.estimator.journal import JournalReader
from nodes.estimator.refiner.results import FEWEST_SAMPLES, Job, Trouble, Tuned
from nodes.estimator.store import feed
from nodes.messaging.prior import load_prior
from online_wiener.core.errors import InputError
from online_wiener.mission.events import Event, Sample
from online_wiener.smoothing.local.soundings import flanked_share
from online_wiener.survey.fitting.fit import fit_settings
from online_wiener.survey.fitting.room import is_cramped, roomy_region
from online_wiener.survey.mapper import OUTSIDE, Mapper
from online_wiener.survey.refining.refine import Refined, Refinery
from online_wiener.survey.settings import Settings

PAUSE = 0.2
"""Seconds between looks at the journal."""
FLANKED = 0.95
"""With a smaller share of its soundings beside another line, a map is provisional."""
CAUGHT_UP = 200
"""Events. The estimator gives a rebuilt filter the last few itself."""


class Pass(NamedTuple):
    """A whole mission `refined`, and why its map is provisional, if it is."""

    refined: Refined
    doubt: str


class Schedule:
    """Work is due once the samples have grown by a factor of `much`. After `rest` times as long
    as it last took, a factor of `little` will do."""

    def __init__(self, much: float, little: float, rest: float, samples: int = 0) -> None:
        self._much, self._little, self._rest = much, little, rest
        self._samples, self._rested = samples, -math.inf

    def is_due(self, samples: int) -> bool:
        """Return whether to work on so many `samples`."""
        factor = self._little if time.monotonic() > self._rested else self._much
        return samples >= FEWEST_SAMPLES and samples > factor * self._samples

    def note(self, samples: int, began: float) -> None:
        """Take note of work that has just ended."""
        now = time.monotonic()
        self._samples, self._rested = samples, now + self._rest * (now - began)


class Passes:
    """Sends each rebuilt filter and each refined map."""

    def __init__(self, job: Job, send: Callable[[Tuned | Pass | Trouble], None]) -> None:
        self._job, self._send, self._prior = job, send, load_prior(job.mission.out)
        self._fitting = Schedule(1.5, 1.05, 10.0, job.fitted_to)
        self._refining = Schedule(1.25, 1.0, 1.0)
        self._is_fitted = not job.fits or job.fitted_to > 0
        self._begin(job.settings)
        self._outside = self._tried = 0

    def run(self) -> None:
        """Work for ever."""
        while True:
            self._take()
            if self._job.fits and (self._fitting.is_due(self._samples) or self._is_cramped()):
                self._do(self._fit, self._fitting)
            if self._refinery and self._is_fitted and self._refining.is_due(self._samples):
                self._do(self._refine, self._refining)
            time.sleep(PAUSE)

    def _do(self, work: Callable[[], None], schedule: Schedule) -> None:
        began, samples = time.monotonic(), self._samples
        try:
            work()
        except InputError as error:
            self._send(Trouble(str(error)))
        schedule.note(samples, began)

    def _begin(self, settings: Settings) -> None:
        self._journal, self._samples = JournalReader(self._job.folder), 0
        self._refinery = Refinery(settings, self._prior, False) if self._job.refines else None
        self._mapper = self._refinery.mapper if self._refinery else Mapper(settings, self._prior)

    def _events(self) -> Iterator[Event]:
        for event in self._journal.events():
            self._samples += type(event) is Sample
            yield event

    def _take(self) -> None:
        if self._refinery:
            self._refinery.take(self._events())
        else:
            feed(self._mapper, self._events())

    def _is_cramped(self) -> bool:
        """Return whether the region must grow, before the vehicle leaves it if that can be."""
        mapper, outside = self._mapper, self._mapper.skipped[OUTSIDE]
        if "region" in self._job.given or not self._is_fitted or self._samples == self._tried:
            return False
        position, region = mapper.position, mapper.settings.region
        return outside > self._outside or bool(position and is_cramped(region, position.mean))

    def _fit(self) -> None:
        job, self._tried = self._job, self._samples
        given = {"size": Settings.model_fields["size"].default} | job.given
        if "region" not in given:
            corners = np.reshape(job.mission.area or (), (2, -1)).T
            events = JournalReader(job.folder).events()
            given["region"] = roomy_region(events, self._mapper.settings, corners)
        events, fitted_to = JournalReader(job.folder).events(), self._samples
        self._begin(fit_settings(events, given, smooth=job.refines))
        behind = math.inf
        while CAUGHT_UP < self._journal.behind < behind or behind == math.inf:
            behind = self._journal.behind
            self._take()
        self._send(Tuned(self._mapper.checkpoint(), self._journal.count, fitted_to))
        self._is_fitted, self._outside = True, self._mapper.skipped[OUTSIDE]
        self._refining.note(0, time.monotonic())

    def _refine(self) -> None:
        assert self._refinery
        refined = self._refinery.refine()
        is_tested = flanked_share(refined.fit.detail.soundings) > FLANKED
        doubt = "too few lines lie side by side to tell its error between them"
        self._send(Pass(refined, "" if is_tested else doubt))
