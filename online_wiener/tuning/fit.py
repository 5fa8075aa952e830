"""Settings for a survey, from its log."""

import math
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, get_args

import numpy as np

from online_wiener.smoothing.record import Record
from online_wiener.survey.events import Event
from online_wiener.survey.prior import resolve
from online_wiener.survey.settings import KernelName, Settings
from online_wiener.tuning import guess, navigation
from online_wiener.tuning.digest import Digest, digest
from online_wiener.tuning.field import Fit
from online_wiener.tuning.optimise import Unknown

SIZES = (151, 301, 601, 1001)
WORK = 1.2e10
"""The basis grows no further once samples × K² would pass this, which bounds a replay's time."""
PADDINGS = (0.15, 0.4)
"""Of the region's longer side."""
MOST_SAMPLES, FEWEST_SAMPLES = 6000, 1000
SPACING = 1 / 200
"""Of the region's longer side: the distance between the samples that are fitted."""
ROUNDS = 8
SETTLED = 1.0
"""In nats: a round, or a larger basis, that gains less is the last."""
DIGITS = 3

FITTED = frozenset(
    {"region", "size", "length_scale", "amplitude", "mean", "relief", "relief_length"}
    | {"sensor_noise", "drift"}
)
"""Settings that give all of these leave nothing to fit."""


def fit_settings(
    events: Iterable[Event],
    given: Mapping[str, Any] = MappingProxyType({}),
    report: Callable[[float], None] = lambda done: None,
) -> Settings:
    """Return settings that keep all that is `given`, and take the rest from a log's `events`.

    They maximise the marginal likelihood, with the map and the track integrated out.
    `report` takes the share of the work done.
    """
    given = {key: value for key, value in given.items() if value is not None}
    checked = Settings.parse({"region": (0.0, 1.0, 0.0, 1.0), **given}, "The settings")
    if given.keys() >= FITTED:
        return resolve(checked)
    settings = _Tuner(digest(events, checked.start), checked, given).run(report)
    report(1.0)
    fitted = {key: value for key, value in settings if type(value) is float and key != "mean"}
    rounded = {key: float(f"{value:.{DIGITS}g}") for key, value in fitted.items()}
    return settings.replace(**(rounded | given))


class _Tuner:
    def __init__(self, log: Digest, checked: Settings, given: Mapping[str, Any]) -> None:
        self._given, self._count = given, log.samples
        record = guess.without_spikes(log.outline)
        region = given.get("region") or guess.region_around(_steady_track(record))
        self._side = side = max(region[1] - region[0], region[3] - region[2])
        values = record.samples["value"]
        mean = float(np.median(values))
        self._amplitude = amplitude = float(values.std()) or abs(mean) / 1000 or 1.0
        noise = guess.sensor_noise(guess.without_spikes(log.detail).samples["value"])
        noise = min(max(noise, amplitude / 1000), amplitude)
        first = {
            "region": region,
            "mean": round(mean, DIGITS - math.floor(math.log10(amplitude))),
            "amplitude": amplitude,
            "sensor_noise": noise,
            "relief": amplitude / 4,
            "fix_noise": min(side / 500, 1.0),
            "speed": guess.usual_speed(record) or side / 500,
            "size": SIZES[0],
            "padding": PADDINGS[0] * side,
        }
        settings, motion = checked.replace(**(first | dict(given))), {}
        if navigation.has_many_fixes(record):
            moves = navigation.fit_to_fixes(record, settings, given, side)
        else:
            motion = self._free(navigation.motion_unknowns(record, side))
            if "drift" in given:  # it then stands for all that is wrong with dead reckoning
                motion = {}
            moves = {name: unknown.guess for name, unknown in motion.items()}
        self._first = resolve(settings.replace(**moves))
        self._record = _thinned(record, SPACING * side)
        thinned = len(self._record.samples) < log.samples / 1.5
        self._of_kernel = self._free(
            {
                "amplitude": Unknown(amplitude, amplitude / 100, 10 * amplitude, 1.0),
                "length_scale": Unknown(side / 8, side / 200, 2 * side, 1.0),
            }
        )
        length = self._first.relief_length or side
        self._of_noise = motion | self._free(
            {
                "relief": Unknown(amplitude / 10, noise / 100, 2 * amplitude),
                "relief_length": Unknown(length, length / 10, 3 * length, 1.0),
                "sensor_noise": Unknown(noise, noise if thinned else noise / 10, 2 * amplitude),
            }
        )

    def run(self, report: Callable[[float], None]) -> Settings:
        fit = self._settle(Fit(self._record, self._first), ROUNDS, lambda done: report(0.4 * done))
        fit = self._reframe(fit)
        report(0.6)
        sizes = [] if "size" in self._given else SIZES[1:]
        for size in (size for size in sizes if size == 301 or self._count * size**2 <= WORK):
            if (fit.settings.relief or 0.0) < fit.settings.sensor_noise / 4:
                break
            larger = self._settle(Fit(self._record, fit.settings.replace(size=size), fit), 3)
            if larger.evidence < fit.evidence + SETTLED:
                break
            fit = larger
            report(0.6 + 0.4 * size / SIZES[-1])
        return fit.settings

    def _settle(
        self, fit: Fit, rounds: int, report: Callable[[float], None] = lambda done: None
    ) -> Fit:
        for done in range(rounds):
            before, kernels = fit.evidence, (fit.settings.kernel,)
            if done == 1 and "kernel" not in self._given:
                kernels = get_args(KernelName)
            fit.refine(kernels, self._of_kernel, self._of_noise, steps=3)
            report((done + 1) / rounds)
            if abs(fit.evidence - before) < SETTLED:
                break
        return fit

    def _reframe(self, fit: Fit) -> Fit:
        """Fit the region to the corrected track, and choose the padding."""
        region = self._given.get("region") or guess.region_around(fit.track, fit.position_std())
        side = max(region[1] - region[0], region[3] - region[2])
        paddings = {self._given.get("padding", share * side) for share in PADDINGS}
        options = (fit.settings.replace(region=region, padding=each) for each in sorted(paddings))
        fits = [self._settle(Fit(self._record, settings, fit), 2) for settings in options]
        return max(fits, key=lambda each: each.evidence)

    def _free(self, unknowns: Mapping[str, Unknown]) -> dict[str, Unknown]:
        return {name: unknown for name, unknown in unknowns.items() if name not in self._given}


def _steady_track(record: Record) -> Any:
    """Return the rough track without its lone jumps, which are bad fixes."""
    track = record.rough_track
    if len(track) < 20:
        return track
    return np.median([np.roll(track, shift, axis=0) for shift in range(-2, 3)], axis=0)


def _thinned(record: Record, spacing: float) -> Record:
    """Keep samples about `spacing` apart. Detail between closer ones is no concern of a map."""
    count, length = len(record.samples), float(record.distances.sum())
    by_distance = int(count * spacing / length) if length else count
    stride = max(math.ceil(count / MOST_SAMPLES), min(by_distance, count // FEWEST_SAMPLES), 1)
    fix_stride = math.ceil(len(record.fixes) * stride / max(count, MOST_SAMPLES))
    return record.thinned(stride, fix_stride, math.ceil(len(record.nodes) / FEWEST_SAMPLES))
