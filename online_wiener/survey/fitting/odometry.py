"""The errors of dead reckoning where fixes are few, by how well the filter predicts the samples."""

import math
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.estimators.tracking.estimator import TrackingEstimator
from online_wiener.mission.record import Record
from online_wiener.survey.fitting.navigation import SLOW_ERRORS
from online_wiener.survey.fitting.optimise import Unknown, Values
from online_wiener.survey.prior import odometry_errors, survey_model
from online_wiener.survey.settings import Settings

DEGREES_OF_FREEDOM = 8.0
"""Of the Student's t that scores each prediction, so that a few bad ones decide nothing."""
STEP = 2.0
"""The factor by which the search changes a setting."""
REVISITED = 0.2
"""The share of the samples that must lie near ground of an earlier pass."""
SWEEPS = 6
WORTH = 15.0
"""In nats: what the slow errors must explain to be kept. A search gains a few by luck alone."""


def comes_back(record: Record, length_scale: float) -> bool:
    """Return whether the track meets itself enough for the samples to tell its errors.

    If not, a search would only bend the track to hide whatever the kernel fits badly.
    """
    nodes = record.samples["node"][:: 1 + len(record.samples) // 1000]
    track, way = record.rough_track[nodes], np.cumsum(record.distances)[nodes]
    leg = record.nodes["leg"][nodes]
    later = (way - way[:, None] > 3.0 * length_scale) | (leg > leg[:, None])
    return bool((later & (cdist(track, track) < length_scale)).any(axis=0).mean() > REVISITED)


def run_filter(record: Record, settings: Settings) -> tuple[float, Array, Array]:
    """Return the samples' log score, and the tracking filter's position and its error."""
    nodes, plane = record.nodes, np.eye(2)
    tracker = TrackingEstimator(
        survey_model(settings),
        Moments(np.zeros(2), 0.0 * plane),
        odometry=odometry_errors(settings),
        gate=settings.gate,
    )
    fixes = {fix["node"]: fix for fix in record.fixes}
    samples = dict(record.samples.tolist())
    score, track, std = 0.0, np.empty((len(nodes), 2)), np.empty(len(nodes))
    columns = (nodes[name].tolist() for name in ("first", "duration", "blind"))
    for i, (first, duration, blind) in enumerate(zip(*columns, strict=True)):
        if not first:
            Q = (settings.drift**2 + settings.speed**2 * blind / duration) * plane
            tracker.predict(nodes["move"][i] / duration, duration=duration, Q=Q if blind else None)
        if i in fixes:
            error = settings.fix_noise if math.isnan(fixes[i]["std"]) else fixes[i]["std"]
            fix = Moments(fixes[i]["position"], error**2 * plane)
            (tracker.new_trajectory if first else tracker.fix)(fix)
        if i in samples:
            tracker.update(samples[i])
            surprise, variance = tracker.innovation
            tail = math.log1p(surprise**2 / variance / (DEGREES_OF_FREEDOM - 2.0))
            score -= 0.5 * (math.log(variance) + (DEGREES_OF_FREEDOM + 1.0) * tail)
        position = tracker.position
        track[i], std[i] = position.mean, math.sqrt(abs(position.cov.trace()) / 2)
    return score, track, std


def fit_to_samples(
    record: Record,
    settings: Settings,
    unknowns: Mapping[str, Unknown],
    report: Callable[[float], None],
) -> Values:
    """Return the `unknowns` of the best score: with the slow errors, if they earn their place."""
    plain = {name: unknown for name, unknown in unknowns.items() if name == "drift"}
    simple, simple_score = _search(record, settings, plain, lambda done: report(0.2 * done))
    if not unknowns.keys() & SLOW_ERRORS:
        return simple
    full, full_score = _search(record, settings, unknowns, lambda done: report(0.2 + 0.8 * done))
    return full if full_score > simple_score + WORTH else simple


def _search(
    record: Record,
    settings: Settings,
    unknowns: Mapping[str, Unknown],
    report: Callable[[float], None],
) -> tuple[Values, float]:
    """Change one setting at a time. The score is too rough for a gradient."""

    def values(steps: tuple[int, ...]) -> Values:
        pairs = zip(unknowns.items(), steps, strict=True)
        return {name: min(max(u.guess * STEP**k, u.low), u.high) for (name, u), k in pairs}

    @cache
    def score(steps: tuple[int, ...]) -> float:
        offsets = math.log(STEP) * np.array(steps) / [u.spread for u in unknowns.values()]
        return (
            run_filter(record, settings.replace(**values(steps)))[0] - float(offsets @ offsets) / 2
        )

    best = (0,) * len(unknowns)
    for sweep in range(SWEEPS):
        before = best
        for i in range(len(best)):
            best = max(((*best[:i], best[i] + k, *best[i + 1 :]) for k in (0, 1, -1)), key=score)
            report((sweep + (i + 1) / len(best)) / SWEEPS)
        if best == before:
            break
    return values(best), score(best)
