"""The errors of dead reckoning where fixes are few, by how well the samples are predicted.

The filter is tuned by its own predictions. On rough ground its basis misleads it, so a map that is
to be refined is tuned by the evidence on a local basis.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from itertools import product

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.data.mission import Mission
from online_wiener.fields.soundings import choose_resolution
from online_wiener.survey.adjust import descend, tile_count
from online_wiener.survey.fitting.navigation import kinds_of_motion, velocity_noise
from online_wiener.survey.fitting.optimise import Unknown, Values
from online_wiener.survey.navigation import dead_reckoning, navigate
from online_wiener.survey.settings import Settings
from online_wiener.survey.stage import Drifting, Stage
from online_wiener.survey.waves import filter_mission

FITTED_TILES = 40
"""The errors are fitted on about this many tiles, and descents compete only on a survey that has no
more. More tell the errors apart better, and slow each of some dozens of trials."""
SCORE_FREEDOM = 8.0
"""The degrees of freedom of the Student's t that scores each innovation. Fewer lets outliers decide
less, and tells settings apart less sharply."""
SETTING_FACTOR = 2.0
"""The factor by which the search changes a setting. Less is finer, and needs more trials."""
FARTHEST, SWEEPS = 6, 2
"""The most steps of each setting from its first guess, and the most turns that each setting gets.
More reach farther, and take longer."""
FILTER_GAIN = 15.0
"""The log score that slow errors must gain in the filter to be kept. A search gains a few by luck
alone, so less keeps errors that are not there, and more misses small ones."""
EVIDENCE_GAIN = 1.0
"""The same for the log evidence on the local basis, for each further setting."""


def _log_score(innovations: Array) -> float:
    """Return the log likelihood, but for a constant, of `innovations` under Student's t."""
    innovation, variance = innovations.T
    tail = np.log1p(innovation**2 / variance / (SCORE_FREEDOM - 2.0))
    return -0.5 * float((np.log(variance) + (SCORE_FREEDOM + 1.0) * tail).sum())


def fit_to_filter(
    mission: Mission,
    settings: Settings,
    unknowns: dict[str, Unknown],
    misfit: Callable[[Values], float],
    report: Callable[[float], None],
) -> Values:
    """Return the `unknowns` with which the filter predicts the samples best.

    `misfit` is the fixes' negative log likelihood, which counts too.
    """

    def score(values: Values) -> float:
        filtered = filter_mission(mission, settings.replace(**values))[0]
        return _log_score(filtered.innovations) - misfit(values)

    return _best_kind(score, unknowns, lambda more: FILTER_GAIN * bool(more), report)


def fit_to_map(
    mission: Mission,
    settings: Settings,
    unknowns: dict[str, Unknown],
    report: Callable[[float], None],
) -> tuple[Values, Array] | None:
    """Return the likeliest `unknowns` and a track (n, 2), or None if too few samples drift.

    The track is fitted with room for every kind of error, and the evidence is linearised there.
    """
    if drift := unknowns.get("drift"):
        # Lanes tell little of the noise in a velocity, which its jitter shows.
        unknowns = unknowns | {
            "drift": drift._replace(low=min(velocity_noise(mission), drift.guess))
        }
    loose = settings.replace(**{name: unknown.guess for name, unknown in unknowns.items()})
    navigated = navigate(mission, loose.motion, settings.gate)
    if not (drifting := Drifting.of(mission, navigated, [], settings.sensor_noise)):
        return None
    resolution = choose_resolution(drifting.samples)
    excess = tile_count(drifting, resolution) / FITTED_TILES
    resolution *= math.sqrt(max(excess, 1.0))
    stage = descend(drifting, resolution, None, lambda done: report(done / 2), excess <= 1.0)[0]
    path = stage.path
    reckoned, stage = (
        Stage(drifting, each, stage.resolution, stage.search) for each in (drifting.start, path)
    )
    if reckoned.mismatch < stage.mismatch:
        # The track was only bent to suit the prior, and slow errors would let it bend again.
        unknowns, stage = kinds_of_motion(unknowns)[0], reckoned
    misfit, reckoning = stage.misfit(), mission.part(navigated.reckons)

    def score(values: Values) -> float:
        return -misfit(dead_reckoning(reckoning, settings.replace(**values).motion))

    found = _best_kind(
        score, unknowns, lambda more: EVIDENCE_GAIN * more, lambda x: report(0.5 + x / 2)
    )
    return found, stage.path.position


def _best_kind(
    score: Callable[[Values], float],
    unknowns: dict[str, Unknown],
    least_gain: Callable[[int], float],
    report: Callable[[float], None],
) -> Values:
    """Return the `unknowns` of the best `score`, among the `kinds_of_motion`.

    `least_gain` says by how much a kind with a number of further settings must win.
    """
    fits, kinds = [], kinds_of_motion(unknowns)
    for i, kind in enumerate(kinds):
        values, found = _search(score, kind)
        fits.append((found - least_gain(len(kind) - len(kinds[0])), values))
        report((i + 1) / len(kinds))
    return max(fits, key=lambda fit: fit[0])[1]


def _search(
    score_of: Callable[[Values], float], unknowns: Mapping[str, Unknown]
) -> tuple[Values, float]:
    """Maximise a score by coordinate search, since it is too rough for a gradient."""

    def values(steps: tuple[int, ...]) -> Values:
        pairs = zip(unknowns.items(), steps, strict=True)
        return {
            name: min(max(u.guess * SETTING_FACTOR**k, u.low), u.high) for (name, u), k in pairs
        }

    @cache
    def score(steps: tuple[int, ...]) -> float:
        offsets = math.log(SETTING_FACTOR) * np.array(steps) / [u.spread for u in unknowns.values()]
        return score_of(values(steps)) - float(offsets @ offsets) / 2

    best = (0,) * len(unknowns)
    for _ in range(SWEEPS):
        before = best
        for i, step in product(range(len(best)), (1, -1)):
            while abs(best[i] + step) <= FARTHEST:
                trial = (*best[:i], best[i] + step, *best[i + 1 :])
                if score(trial) <= score(best):
                    break
                best = trial
        if best == before:
            break
    return values(best), score(best)
