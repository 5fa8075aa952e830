"""The filter's pass over a mission that is to be refined, which gives the map's coarse part."""

import math
from array import array
from operator import sub

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.data.events import Sample
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.mapper import Mapper
from online_wiener.survey.progress import FINGERPRINT_SAMPLES
from online_wiener.survey.refining.waves import holds_the_field
from online_wiener.survey.settings import Settings

FULLY_FILTERED = 10_000
"""Samples that the filter takes before it begins to skip. Up to there, the coarse map is exactly
that of a live run. More keeps that for longer missions, and costs O(K²) a sample."""
CLOSEST = 0.25
"""The spacing of the later samples and fixes that it takes, in relief lengths. Closer ones mostly
repeat the same relief. More is faster, and makes a poorer coarse map."""


class CoarseMapper(Mapper):
    """A tracking `Mapper` for a mission that is to be refined.

    If its basis holds the whole field, it keeps its track, as a first guess for the smoother. If
    not, and it `thins`, it skips samples and fixes of a long mission.
    """

    def __init__(self, settings: Settings, prior: FieldMap | None, thins: bool = True) -> None:
        super().__init__(settings.replace(estimator="tracking"), prior)
        self._is_fine = holds_the_field(self.settings, 0)
        self._interval = CLOSEST * self.estimator.model.relief.length / settings.speed * thins
        self._sample_time = self._fix_time = -math.inf
        self._track = array("d")
        self.knows_ground = prior is not None and bool(prior.prior_missions + prior.missions)
        """Whether it went on from a map of earlier missions."""

    @property
    def track(self) -> Array:
        """The position (n, 2) at each instant, or nothing if the basis does not hold the field."""
        return np.reshape(self._track, (-1, 2)).copy()

    def _move(self, time: float, duration: float, variance: float) -> None:
        super()._move(time, duration, variance)
        self._note(is_new=True)

    def _fix(self, time: float, x: float, y: float, std: float | None, first: bool) -> str | None:
        if not first and self._is_too_soon(time - self._fix_time):
            return None
        self._fix_time, reason = time, super()._fix(time, x, y, std, first)
        self._note(is_new=first)
        return reason

    def _sample(self, sample: Sample, value: float) -> str | None:
        if self._is_too_soon(sample.time - self._sample_time):
            return None
        self._sample_time, reason = sample.time, super()._sample(sample, value)
        self._note(is_new=False)
        return reason

    def _is_too_soon(self, seconds: float) -> bool:
        return (
            max(seconds, 0.0) < self._interval
            and not self._is_fine
            and self.samples_used >= FULLY_FILTERED
            and self._progress.leg_samples >= FINGERPRINT_SAMPLES
        )

    def _note(self, is_new: bool) -> None:
        if self._is_fine:
            if not is_new:
                del self._track[-2:]
            self._track.extend(map(sub, self.estimator.mean_position(), self._positioning.shift))
