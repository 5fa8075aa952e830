"""Where each sample of a record was taken, by all that navigation and the field can tell."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from online_wiener.core.validation import Mask
from online_wiener.mission.navigation import Navigated
from online_wiener.mission.record import Record
from online_wiener.model.wiener import evaluate_field
from online_wiener.smoothing.local.descent import correct_track
from online_wiener.smoothing.local.joint import RESOLVED, TrackProblem
from online_wiener.smoothing.local.layer import Field
from online_wiener.smoothing.local.soundings import Soundings, lane_spacing
from online_wiener.smoothing.local.tuning import choose_resolution
from online_wiener.smoothing.navigation import Track
from online_wiener.smoothing.smoother import solve
from online_wiener.survey.refining.filtering import CoarseMapper
from online_wiener.survey.refining.waves import holds_the_field, wave_problem

WELL_PLACED = 0.1
"""In cells: the rms error of position below which the field has nothing to add."""
FEWEST_SAMPLES = 20
"""That can tell anything about a track."""


@dataclass(frozen=True, eq=False)
class Placed:
    """The `track` at each node of a record, and its `samples` there."""

    track: Track
    samples: Soundings
    outliers: Mask
    converged: bool
    field: Field | None = None
    """The map on the Fourier basis, if that leaves nothing of the samples but their noise."""


def soundings_of(record: Record, track: Track) -> Soundings:
    """Return each sample of `record` as a sounding on `track`."""
    nodes, values = record.samples["node"], record.samples["value"].copy()
    places, ones = (
        (track.position[nodes] + record.samples["shift"], track.cov[nodes]),
        np.ones(len(nodes)),
    )
    return Soundings(*places, values, ones, record.legs[nodes], 0.0 * ones)


def drifting(
    record: Record, navigated: Navigated, earlier: list[Soundings], sensor_noise: float
) -> TrackProblem | None:
    """Return the legs that reckon, with all other soundings held still, or None if they are few."""
    samples, reckons = soundings_of(record, navigated.track), navigated.reckons
    drifts = reckons[record.samples["node"]]
    if navigated.reckoning is None or drifts.sum() < FEWEST_SAMPLES:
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
    """Correct the legs that drift. `mapper` has filtered the record, and `earlier` is known."""
    settings, reckons = mapper.settings, navigated.reckons
    samples = soundings_of(record, navigated.track)
    placed = Placed(navigated.track, samples, np.zeros(len(samples), dtype=bool), True)
    if not (mission := drifting(record, navigated, earlier, settings.sensor_noise)):
        return placed
    resolution = max(settings.resolution or 0.0, choose_resolution(samples))
    if mission.samples.cov[:, 0, 0].mean() <= (WELL_PLACED * resolution) ** 2:
        return placed
    # A track that meets no known ground would only be bent to suit the prior.
    reach = max(settings.length_scale or 0.0, lane_spacing(samples))
    if not (earlier or mapper.knows_ground or record.revisited(reach)):
        return placed

    if reckons.all() and holds_the_field(settings, len(samples)):
        problem = wave_problem(record, mission.navigation, settings, mapper.estimator.model)
        found = solve(problem, (mapper.track, mapper.estimator.posterior.mean))
        track = navigated.track._replace(position=found.track, cov=found.track_cov)
        outliers = np.isin(record.samples["node"], found.outliers)
        samples, basis = soundings_of(record, track), mapper.estimator.model.basis
        field = partial(evaluate_field, basis, found.posterior, settings.relief or 0.0)
        left = (samples.value - field(samples.position)[0])[~outliers]
        fits = np.square(left).mean() <= (RESOLVED * settings.sensor_noise) ** 2
        return Placed(track, samples, outliers, found.converged, field if fits else None)

    corrected = correct_track(mission, resolution, executor, report)
    track = Track(*(each.copy() for each in navigated.track))
    for whole, part in zip(track, corrected.track, strict=True):
        whole[reckons] = part
    samples = soundings_of(record, track)
    samples.hidden[reckons[record.samples["node"]]] = corrected.hidden
    return replace(placed, track=track, samples=samples, converged=corrected.converged)
