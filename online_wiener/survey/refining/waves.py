"""A record as the problem of `smooth`, on the filter's Fourier basis."""

import numpy as np

from online_wiener.data.record import Record
from online_wiener.filters.smoothing.problem import Prior, Problem
from online_wiener.model.wiener import WienerModel
from online_wiener.solve.navigation import Navigation, Observations
from online_wiener.survey.settings import Settings

MOST_WORK = 2e10
"""The most samples × K² for which the smoother works on waves, which bounds the time of an
iteration. Beyond it the track is corrected on splines, which is less exact for a smooth field."""


def holds_the_field(settings: Settings, samples: int) -> bool:
    """Return whether the Fourier basis can correct the track of a mission of `samples` samples.

    It can if it leaves out less relief than the sensor's noise, the work is bearable, and the
    heading does not walk, since the smoother takes a heading's error as small.
    """
    is_whole = (settings.relief or 0.0) <= settings.sensor_noise
    return is_whole and not settings.heading_drift and samples * settings.size**2 <= MOST_WORK


def wave_problem(
    record: Record, navigation: Navigation, settings: Settings, model: WienerModel
) -> Problem:
    """Return the smoother's problem of `record`, with the basis and the prior of `model`."""
    nodes, values = (record.samples[name].copy() for name in ("node", "value"))
    samples = Observations(nodes, values, np.full(len(nodes), settings.sensor_noise**2))
    prior = Prior.of(model.prior)
    shifts = record.samples["shift"]
    return Problem(navigation, samples, model.basis, prior, model.relief, settings.gate, shifts)
