"""A sensor's latency, from lines that were run in opposite directions.

A late stamp moves each sample ahead, so such lines disagree wherever the ground slopes along them.
The latency is where the map's misfit is least. With the residuals r, the slope of that misfit is
Σ r · ∇f · v, for the map f that fits best and the velocity v.
"""

import math
from dataclasses import replace

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.estimators.local.lattice import Lattice
from online_wiener.mission.corrections import FIT, Corrections
from online_wiener.mission.navigation import navigate
from online_wiener.mission.record import Record
from online_wiener.mission.shifts import shifted
from online_wiener.smoothing.local.regression import Regression
from online_wiener.smoothing.local.soundings import lane_spacing
from online_wiener.smoothing.local.tuning import choose_resolution, tune
from online_wiener.smoothing.navigation import Track
from online_wiener.survey.fitting.navigation import is_well_placed
from online_wiener.survey.refining.placing import soundings_of
from online_wiener.survey.settings import Settings

LONGEST = 10.0
"""Seconds, either way, within which the latency is sought."""
ROUNDS = 4
MOST_ERROR, SIGNIFICANT = 0.25, 4.0
"""A latency is taken if its error is within so many seconds, or it is so many times that."""
LEAST_RISE = 2.0
"""In its own errors. A rise of the slope that could be chance says nothing about its zero."""
FEWEST_TILES = 8
"""Parts of the map, whose scatter tells that error."""
FEW_TILES = 120
"""A survey of no more has few crossings. Cells of half the width make more of each, at thrice
the cost."""
REACH = 0.4
"""In cells: how far the samples are moved either way. Over less, the misfit ripples with the
cells; over more, its slope is no straight line."""
TRIALS = np.linspace(-1.0, 1.0, 4)
"""Of that reach."""
LOOSENESS = (1.0, 4.0)
"""Factors on a sounding's noise. A tight map heeds crossings best, and a loose one lanes."""


def with_latency(record: Record, settings: Settings) -> Settings:
    """Return `settings` with a latency of "fit" fitted, unless the lines do not tell it.

    A track that drifts would pass its own errors off as a latency.
    """
    corrections = settings.corrections
    if not (corrections and corrections.latency == FIT and is_well_placed(record)):
        return settings
    track = navigate(record, settings.motion, settings.gate).track
    if not lane_spacing(soundings_of(record, track)):
        return settings
    latency = _least(_Misfit(record, track, corrections, settings.sensor_noise))
    return (
        settings
        if latency is None
        else settings.replace(corrections=corrections.replace(latency=latency))
    )


def _least(misfit: "_Misfit") -> float | None:
    latency = 0.0
    for _ in range(ROUNDS):
        steps = misfit.reach * TRIALS
        slopes = np.stack([misfit.slopes(latency + step) for step in steps], axis=1)
        error, step = min(_root(steps, each) for each in slopes)
        latency += step
        if abs(latency) > LONGEST or abs(step) <= max(misfit.reach / 2, error):
            break
    else:
        return None
    is_known = abs(latency) <= LONGEST and error <= max(MOST_ERROR, abs(latency) / SIGNIFICANT)
    return round(latency, 2) if is_known else None


def _root(steps: Array, slopes: Array) -> tuple[float, float]:
    """Return the error and the place of the zero of a line through `slopes` (steps, tiles).

    Each tile counts as one independent measurement.
    """
    rises, heights = np.polyfit(steps, slopes, 1)
    if len(rises) < FEWEST_TILES or (rise := float(rises.sum())) <= 0.0:
        return math.inf, 0.0
    root = float(-heights.sum() / rise)
    if rise <= LEAST_RISE * np.linalg.norm(rises - rises.mean()):
        return math.inf, 0.0
    return float(np.linalg.norm(heights + root * rises)) / rise, root


class _Misfit:
    def __init__(
        self, record: Record, track: Track, corrections: Corrections, sensor_noise: float
    ) -> None:
        self._record, self._track, self._corrections = record, track, corrections
        samples = soundings_of(record, track)
        self._resolution = choose_resolution(samples)
        if len(Lattice.around(samples.position, self._resolution, 1.0).tiles) <= FEW_TILES:
            self._resolution /= 2.0
        self._pieces = samples.pieces(self._resolution / 2)
        self._samples, self._soundings = samples, samples.averaged(self._pieces)
        self._ground = tune(self._soundings, self._resolution, sensor_noise)
        places = self._soundings.position
        tiles = Lattice.around(places, self._resolution, 1.0).find(places)[0]
        self._tiles = np.unique(tiles, return_inverse=True)[1]
        self.reach = min(REACH * self._resolution / (record.mean_speed or 1e-300), LONGEST / 2)
        """In seconds."""

    def slopes(self, latency: float) -> Array:
        """Return what each tile adds to the slope of the misfit, at each LOOSENESS."""
        soundings = replace(self._soundings, position=self._places(latency))
        places, ground = soundings.position, self._ground
        velocity = self._places(latency - 0.5) - self._places(latency + 0.5)
        lattice = Lattice.around(places, self._resolution, 1.0)
        regression = Regression(soundings, lattice, ground.prior.side)
        found = []
        for factor in LOOSENESS:
            variances = np.full(len(places), (factor * ground.noise) ** 2)
            surface, levels = regression.surface(ground, variances)
            residuals = soundings.value - surface(places) - levels[soundings.leg]
            rates = (surface.slope(places) * velocity).sum(axis=1)
            found.append(np.bincount(self._tiles, residuals * rates))
        return np.array(found)

    def _places(self, latency: float) -> Array:
        corrections = self._corrections.replace(latency=latency)
        record = shifted(self._record, self._track.position, corrections)
        return self._samples.mean_of(soundings_of(record, self._track).position, self._pieces)
