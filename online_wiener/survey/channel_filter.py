"""A `Mapper`'s filter of each channel, with what it has counted and visited."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.files import Archive, archive_part
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.data.events import Sample
from online_wiener.filters.base import Estimator
from online_wiener.filters.tracking.estimator import TrackingEstimator
from online_wiener.model.wiener import WienerModel
from online_wiener.survey import coverage
from online_wiener.survey.field_map import FieldMap, check_prior
from online_wiener.survey.innovations import Innovations
from online_wiener.survey.ledger import ON_LAND, OUTLIER, OUTSIDE
from online_wiener.survey.positioning import SHARED_ERROR
from online_wiener.survey.prior import resolve, slope_variance, survey_model, usable_bounds
from online_wiener.survey.progress import Counts
from online_wiener.survey.settings import Settings
from online_wiener.survey.siting import beside_prior, shore_of


def going_on(model: WienerModel, settings: Settings, prior: FieldMap | None) -> WienerModel:
    """Return `model`, with what the map `prior` knows as its prior, if there is one."""
    if prior is None:
        return model
    check_prior(prior, settings, model.fourier_basis("Mapper"))
    return dataclasses.replace(model, prior=prior.posterior)


class ChannelFilter:
    """Gives samples to the `estimator` of one channel, with its resolved `settings` and `prior`."""

    def __init__(self, estimator: Estimator, settings: Settings, prior: FieldMap | None) -> None:
        self._estimator, self._settings = estimator, settings
        self._bounds: list[float] = usable_bounds(settings).tolist()
        own = beside_prior(settings, prior.settings if prior else None)
        self._shore = shore_of(own, prior.shore if prior else None)
        self._gate = (settings.estimator == "tracking" and settings.gate) or math.inf
        self._earlier = prior.prior_missions + prior.missions if prior else ()
        self.visited = coverage.no_cells() if prior is None else prior.visited.copy()
        self.progress, self.innovations = Counts(), Innovations()

    def covers(self, x: float, y: float) -> bool:
        """Return whether a sample at this place, in metres, can be used."""
        x_min, x_max, y_min, y_max = self._bounds
        return x_min <= x <= x_max and y_min <= y <= y_max

    def learn(
        self, sample: Sample, value: float, variance: float | None, x: float, y: float
    ) -> str | None:
        """Update by the `value` of `sample`, which was read at (x, y), or return why not."""
        is_on_land = self._shore and not self._shore.holds(np.array([x, y]))
        is_used = not is_on_land and self._estimator.update(value, variance=variance)
        self.progress.fingerprint(float(sample.time), float(sample.value))
        if is_on_land:
            return ON_LAND
        if not is_used:
            self.innovations.reject(float(sample.time))
            return OUTLIER
        innovation, expected = self._estimator.innovation
        # A sample beyond the gate ends a run of outliers. It must not outweigh all the good ones.
        self.innovations.use(innovation, max(expected, (innovation / self._gate) ** 2))
        coverage.visit(self.visited, self._settings.region, x, y)
        return None

    def field_map(self, settings: Settings) -> FieldMap:
        """Return the map as it stands, with `settings` whose origin may have become known since."""
        model = self._estimator.model
        return FieldMap(
            settings,
            model.fourier_basis("Mapper"),
            model.prior,
            self._estimator.posterior,
            self.visited.copy(),
            tuple(self.progress.missions),
            self._earlier,
            shore=self._shore,
        )


class FurtherChannel(ChannelFilter):
    """The filter of a channel that takes the position as it is given.

    Its tracker moves by exact steps, so it is a plain Kalman filter of the field. The error of the
    position, times the field's usual slope, counts as noise.
    """

    def __init__(self, settings: Settings, prior: FieldMap | None) -> None:
        settings = resolve(settings)
        model, origin = survey_model(settings), Moments(np.zeros(2), np.zeros((2, 2)))
        gate = settings.gate if settings.estimator == "tracking" else 0.0
        self._tracker = TrackingEstimator(going_on(model, settings, prior), origin, gate=gate)
        self._slope_variance = slope_variance(model)
        super().__init__(self._tracker, settings, prior)

    def take(self, sample: Sample, value: float, place: list[float], cov: Array) -> str | None:
        """Learn the `value` of `sample`, or return why it was skipped.

        It was read at `place`, x and y in metres, whose error has the covariance `cov` (2, 2).
        """
        if not self.covers(*place):
            return OUTSIDE
        self._tracker.move_to(np.array(place))
        misplaced = SHARED_ERROR * self._slope_variance * abs(float(np.trace(cov))) / 2
        return self.learn(sample, value, self._settings.sensor_noise**2 + misplaced, *place)

    def snapshot(self) -> Archive:
        """Return copies of all that changes, from which `restore` resumes bit for bit."""
        counts = [dataclasses.asdict(each) for each in (self.progress, self.innovations)]
        arrays = {f"estimator.{k}": v for k, v in self._tracker.snapshot().items()}
        return arrays | {"counts": np.array(json.dumps(counts)), "visited": self.visited.copy()}

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        """Take up the `snapshot` of a channel that was built with the same arguments."""
        progress, innovations = json.loads(str(snapshot["counts"]))
        self.progress, self.innovations = Counts(**progress), Innovations(**innovations)
        self._tracker.restore(archive_part(snapshot, "estimator."))
        self.visited[:] = snapshot["visited"]
