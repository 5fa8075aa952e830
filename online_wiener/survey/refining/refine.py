"""The smoother on a survey's events."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, require_memory
from online_wiener.mission.events import Event
from online_wiener.mission.record import NODES_PER_PIECE, Record, Recorder
from online_wiener.model.wiener import WienerModel
from online_wiener.smoothing.problem import Fixes, Observations, Prior, Problem, Steps
from online_wiener.smoothing.robust import weigh_fixes
from online_wiener.smoothing.smoother import solve
from online_wiener.survey import coverage
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.mapper import OUTLIER, OUTLYING_FIX, Mapper
from online_wiener.survey.prior import odometry_errors, resolve, survey_model
from online_wiener.survey.settings import Settings

FLOATS_PER_NODE = 700
SEARCH_SIZE = 301
"""The basis with which the right optimum is sought. A larger one only refines it."""


@dataclass(frozen=True, eq=False)
class SmoothedSurvey:
    """`track` has the columns leg, time, x, y, x_std and y_std. `summary` is like a Mapper's."""

    field_map: FieldMap
    track: Array
    summary: dict[str, Any]


def smooth_survey(
    settings: Settings,
    events: Iterable[Event],
    prior: FieldMap | None = None,
    report: Callable[[float], None] = lambda done: None,
) -> SmoothedSurvey:
    """Filter `events`, and then smooth them. `report` takes the share of the smoothing done."""
    settings = resolve(settings)
    rough = settings if prior else _coarser(settings)
    mapper = Mapper(rough.replace(estimator="tracking"), prior)
    record, filtered = _record(mapper, events)
    first_map, model, coarse = mapper.field_map(), mapper.estimator.model, None
    problem, wild_fixes = weigh_fixes(survey_problem(record, rough, model))
    if rough is not settings:
        # The lowest frequencies come first, so the coarse basis is part of the fine one.
        model, few = survey_model(settings), rough.size // 2
        coarse = problem, np.r_[: 1 + few, 1 + model.basis.size // 2 + np.arange(few)]
        problem = replace(
            problem, basis=model.basis, prior=Prior.of(model.prior), relief=model.relief
        )
    result = solve(problem, (filtered, first_map.posterior.mean), report, coarse)

    used = np.delete(problem.samples.nodes, np.isin(problem.samples.nodes, result.outliers))
    visited = coverage.no_cells() if prior is None else prior.visited.copy()
    for x, y in result.track[used].tolist():
        coverage.visit(visited, settings.region, x, y)
    summary = mapper.summary()
    outliers = {OUTLIER: len(problem.samples.nodes) - len(used), OUTLYING_FIX: wild_fixes}
    summary |= {
        "estimator": "smoother",
        "samples_used": len(used),
        "fixes_used": len(record.fixes) - wild_fixes,
        "skipped": {k: count for k, count in (summary["skipped"] | outliers).items() if count},
        "converged": result.converged,
    }
    std = np.sqrt(np.maximum(np.diagonal(result.track_cov, axis1=1, axis2=2), 0.0))
    track = np.column_stack([record.nodes["leg"] + 1, record.nodes["time"], result.track, std])
    field_map = replace(
        first_map, settings=settings, basis=model.fourier_basis("smooth_survey"), prior=model.prior,
        posterior=result.posterior, visited=visited,
    )  # fmt: skip
    return SmoothedSurvey(field_map, track, summary)


def _coarser(settings: Settings) -> Settings:
    """Return settings with at most SEARCH_SIZE coefficients, whose relief takes in the rest."""
    if settings.size <= SEARCH_SIZE:
        return settings
    fine, rough = (
        resolve(settings.replace(size=size, relief=None)) for size in (settings.size, SEARCH_SIZE)
    )
    dropped = (rough.relief or 0.0) ** 2 - (fine.relief or 0.0) ** 2
    return rough.replace(relief=math.sqrt((settings.relief or 0.0) ** 2 + dropped))


def survey_problem(record: Record, settings: Settings, model: WienerModel) -> Problem:
    """Return the problem of a record, with the field of `model` and the noise of `settings`."""
    nodes, fixes, first = record.nodes, record.fixes, record.nodes["first"].copy()
    fix_variances = np.square(np.where(np.isnan(fixes["std"]), settings.fix_noise, fixes["std"]))
    starts = np.searchsorted(fixes["node"], np.flatnonzero(first))
    variance = settings.drift**2 * nodes["duration"] + settings.speed**2 * nodes["blind"]
    variance[first] = fix_variances[starts]
    A, Q = (scale[:, None, None] * np.eye(2) for scale in (1.0 - first, variance))
    steps = Steps(A, nodes["move"].copy(), Q, first, nodes["duration"].copy(), record.distances)
    later, samples = np.delete(fixes, starts), record.samples
    return Problem(
        steps,
        Observations(
            samples["node"].copy(),
            samples["value"].copy(),
            np.full(len(samples), settings.sensor_noise**2),
        ),
        Fixes(
            np.repeat(later["node"], 2),
            later["position"].ravel(),
            np.repeat(np.delete(fix_variances, starts), 2),
            np.tile(np.eye(2), (len(later), 1)),
        ),
        model.basis,
        Prior.of(model.prior),
        odometry_errors(settings),
        model.relief,
        settings.gate,
    )


def _record(mapper: Mapper, events: Iterable[Event]) -> tuple[Record, Array]:
    """Return the events as arrays, and the filter's position at each of their nodes."""
    recorder, pieces, tracks = Recorder(mapper.settings.start), [], []
    track: list[Array] = []
    for event in events:
        if len(track) >= NODES_PER_PIECE and event.time > recorder.time:
            pieces.append(recorder.take())
            tracks.append(np.array(track))
            track, count = [], NODES_PER_PIECE * len(pieces)
            what, cure = f"Smoothing {count:,} instants", "Smooth parts, and merge their maps."
            require_memory(FLOATS_PER_NODE * count, what, cure)
        if mapper.handle(event) in (None, OUTLIER, OUTLYING_FIX):  # the smoother judges afresh
            recorder.handle(event)
            if recorder.nodes and (position := mapper.position):
                track[len(recorder.nodes) - 1 :] = [position.mean]
    record = Record.join([*pieces, recorder.take()])
    if len(record.samples) == 0:
        raise InputError("The log has no sample with a position inside the region.")
    return record, np.vstack([*tracks, np.reshape(track, (-1, 2))])
