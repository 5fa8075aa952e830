"""A record as the problem of `smooth`, on the filter's Fourier basis."""

import numpy as np

from online_wiener.mission.record import Record
from online_wiener.model.wiener import WienerModel
from online_wiener.smoothing.navigation import Navigation, Observations
from online_wiener.smoothing.problem import Prior, Problem
from online_wiener.survey.settings import Settings

MOST_WORK = 2e10
"""Samples × K², for each iteration."""


def holds_the_field(settings: Settings, samples: int) -> bool:
    """Return whether the Fourier basis leaves out less than the sensor sees, at a bearable cost.

    It then knows the field best, and so places the track best. It takes a heading's error as small.
    """
    is_whole = (settings.relief or 0.0) <= settings.sensor_noise
    return is_whole and not settings.heading_drift and samples * settings.size**2 <= MOST_WORK


def wave_problem(
    record: Record, navigation: Navigation, settings: Settings, model: WienerModel
) -> Problem:
    """Return the problem of a record, with the field of `model` and the noise of `settings`."""
    nodes, values = (record.samples[name].copy() for name in ("node", "value"))
    samples = Observations(nodes, values, np.full(len(nodes), settings.sensor_noise**2))
    prior = Prior.of(model.prior)
    shifts = record.samples["shift"]
    return Problem(navigation, samples, model.basis, prior, model.relief, settings.gate, shifts)
