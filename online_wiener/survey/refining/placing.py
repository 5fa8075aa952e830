"""Where each sample of a record was taken, by all that navigation and the field can tell."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from online_wiener.core.validation import Mask
from online_wiener.data.record import Record
from online_wiener.fields.local.descent import correct_track
from online_wiener.fields.local.joint import RESOLVED, TrackProblem
from online_wiener.fields.local.layer import Field
from online_wiener.fields.local.soundings import Soundings, lane_spacing
from online_wiener.fields.local.tuning import choose_resolution
from online_wiener.filters.smoothing.smoother import solve
from online_wiener.model.wiener import evaluate_field
from online_wiener.solve.navigation import Track
from online_wiener.survey.navigation import Navigated
from online_wiener.survey.refining.filtering import CoarseMapper
from online_wiener.survey.refining.waves import holds_the_field, wave_problem

WELL_PLACED = 0.1
"""The rms error of position, in cells, below which the track is left as navigation has it. Less
corrects better tracks too, which takes several times as long and gains little."""
FEWEST_DRIFTING = 20
"""Samples on dead-reckoned legs that it takes to correct a track. Fewer would bend it by chance."""


@dataclass(frozen=True, eq=False)
class Placed:
    """The `track` at each node of a record, and its `samples` as soundings on that track."""

    track: Track
    samples: Soundings
    outliers: Mask
    """Which samples the track's fit set aside."""
    converged: bool
    field: Field | None = None
    """The map on the Fourier basis, if its residuals are no more than the sensor's noise."""


def soundings_of(record: Record, track: Track) -> Soundings:
    """Return each sample of `record` as a sounding on `track`."""
    nodes, values = record.samples["node"], record.samples["value"].copy()
    places = track.position[nodes] + record.samples["shift"], track.cov[nodes]
    ones = np.ones(len(nodes))
    return Soundings(*places, values, ones, record.legs[nodes], 0.0 * ones)


def drifting(
    record: Record, navigated: Navigated, earlier: list[Soundings], sensor_noise: float
) -> TrackProblem | None:
    """Return the problem of correcting the dead-reckoned legs, or None if they have few samples.

    The samples of all other legs, and the `earlier` soundings, stay where they are.
    """
    samples, reckons = soundings_of(record, navigated.track), navigated.reckons
    drifts = reckons[record.samples["node"]]
    if navigated.reckoning is None or drifts.sum() < FEWEST_DRIFTING:
        return None
    reckoned = Track(*(each[reckons] for each in navigated.track))
    rows = record.part(reckons).samples
    nodes, shifts = rows["node"], rows["shift"]
    known = Soundings.join([samples[~drifts], *earlier])
    return TrackProblem(
        navigated.reckoning, reckoned, samples[drifts], nodes, shifts, known, sensor_noise
    )


def place(
    record: Record,
    navigated: Navigated,
    mapper: CoarseMapper,
    earlier: list[Soundings],
    executor: Executor | None,
    report: Callable[[float], None],
) -> Placed:
    """Return the track and the samples of `record`, corrected by the field where that can help.

    `mapper` has filtered the same events, and `earlier` are the soundings of a prior map.
    """
    settings, samples = mapper.settings, soundings_of(record, navigated.track)
    unchanged = Placed(navigated.track, samples, np.zeros(len(samples), dtype=bool), True)
    if not (problem := drifting(record, navigated, earlier, settings.sensor_noise)):
        return unchanged
    resolution = max(settings.resolution or 0.0, choose_resolution(samples))
    if problem.samples.cov[:, 0, 0].mean() <= (WELL_PLACED * resolution) ** 2:
        return unchanged
    # A track that meets no known ground would only be bent to suit the prior.
    reach = max(settings.length_scale or 0.0, lane_spacing(samples))
    if not (earlier or mapper.knows_ground or record.revisited(reach)):
        return unchanged
    if navigated.reckons.all() and holds_the_field(settings, len(samples)):
        return _on_waves(record, navigated, problem, mapper)
    corrected = correct_track(problem, resolution, executor, report)
    track, reckons = Track(*(each.copy() for each in navigated.track)), navigated.reckons
    for whole, part in zip(track, corrected.track, strict=True):
        whole[reckons] = part
    samples = soundings_of(record, track)
    samples.hidden[reckons[record.samples["node"]]] = corrected.hidden
    return replace(unchanged, track=track, samples=samples, converged=corrected.converged)


def _on_waves(
    record: Record, navigated: Navigated, problem: TrackProblem, mapper: CoarseMapper
) -> Placed:
    """Correct the track by the smoother on the filter's Fourier basis."""
    settings, model = mapper.settings, mapper.estimator.model
    guess = (mapper.track, mapper.estimator.posterior.mean)
    found = solve(wave_problem(record, problem.navigation, settings, model), guess)
    track = navigated.track._replace(position=found.track, cov=found.track_cov)
    samples, outliers = soundings_of(record, track), np.isin(record.samples["node"], found.outliers)
    field = partial(evaluate_field, model.basis, found.posterior, settings.relief or 0.0)
    residuals = (samples.value - field(samples.position)[0])[~outliers]
    fits = np.square(residuals).mean() <= (RESOLVED * settings.sensor_noise) ** 2
    return Placed(track, samples, outliers, found.converged, field if fits else None)
