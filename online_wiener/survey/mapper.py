"""From time-stamped events to a map: what the live node and the offline run both drive."""

import dataclasses
import hashlib
import json
import struct
from collections import Counter
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.errors import InputError
from online_wiener.core.files import Archive
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.estimators.affine.schur import SchurEstimator
from online_wiener.estimators.affine.streaming import StreamingEstimator
from online_wiener.estimators.base import Estimator
from online_wiener.estimators.tracking.estimator import TrackingEstimator
from online_wiener.mission.events import Event, Fix, NewLeg, Sample, Velocity, VelocityLost
from online_wiener.model.wiener import WienerModel
from online_wiener.survey import coverage
from online_wiener.survey.field_map import FieldMap, basis_mismatch
from online_wiener.survey.innovations import Innovations
from online_wiener.survey.prior import odometry_errors, resolve, survey_model
from online_wiener.survey.reckoning import Reckoning
from online_wiener.survey.settings import Settings

CHECKPOINT_VERSION = 1

LARGEST = 1e30
"""A number in an event beyond this is garbage, and products of such would overflow."""

RIM = 0.25
"""The share of the padding, beyond the region, in which samples are still used."""

FINGERPRINT_SAMPLES = 256
"""A leg is known by so many of its first samples."""

NOT_FINITE = "not a finite number"
TIME_WENT_BACK = "time went back"
NO_POSITION = "no position yet"
OUTSIDE = "outside the region"
OUTLIER = "outlier"
OUTLYING_FIX = "outlying fix"

_IDENTITY = np.eye(2)


@dataclasses.dataclass(slots=True)
class _Progress:
    """Where the mission stands, in types that JSON holds exactly."""

    time: float | None = None
    placed: bool = False
    leg_samples: int = 0
    legs: int = 0
    fixes: int = 0
    missions: list[str] = dataclasses.field(default_factory=list)


class Mapper:
    """Turns events into estimates. The same events give the same map, to the last bit.

    `prior` is a map of earlier missions to go on from. It must have the basis of `settings`.
    """

    def __init__(self, settings: Settings, prior: FieldMap | None = None) -> None:
        if not isinstance(settings, Settings):
            raise InputError(f"settings must be Settings, not {type(settings).__name__}.")
        self.settings = resolve(settings)
        self._basis = (model := survey_model(self.settings)).fourier_basis("Mapper")
        if prior is not None:
            model = self._continue(model, prior)
        self.estimator = _build_estimator(self.settings, model)
        self.skipped: Counter[str] = Counter()
        """How many events were skipped, by reason."""
        self._prior, self._progress = prior, _Progress()
        self._reckoning, self._innovations = Reckoning(), Innovations()
        self._visited = coverage.no_cells() if prior is None else prior.visited.copy()
        rim = RIM * (self.settings.padding or 0.0) * np.array([-1.0, 1.0, -1.0, 1.0])
        self._bounds: list[float] = (self.settings.region + rim).tolist()

    @property
    def time(self) -> float | None:
        """The time of the latest event, or None before the first."""
        return self._progress.time

    @property
    def position(self) -> Moments | None:
        """The vehicle's position at `time`, or None until its leg has had a fix."""
        return self.estimator.position if self._progress.placed else None

    @property
    def velocity(self) -> Array:
        """The velocity at which the position moves on: the last one measured, or a guess."""
        return np.array([self._reckoning.vx, self._reckoning.vy])

    @property
    def legs(self) -> int:
        """How many legs have had a position."""
        return self._progress.legs

    @property
    def samples_used(self) -> int:
        """How many samples the map has learned from."""
        return self._innovations.count

    def handle(self, event: Event) -> str | None:
        """Take an event. Return None, or the reason why it was skipped."""
        reason = self._refuse(event) or self._take(event)
        if reason:
            self.skipped[reason] += 1
        return reason

    def field_map(self) -> FieldMap:
        """Return the map as it stands."""
        earlier = self._prior.prior_missions + self._prior.missions if self._prior else ()
        return FieldMap(
            self.settings,
            self._basis,
            self.estimator.model.prior,
            self.estimator.posterior,
            self._visited.copy(),
            tuple(self._progress.missions),
            earlier,
        )

    def summary(self) -> dict[str, Any]:
        """Return counts, innovation statistics and warnings in words, ready for JSON."""
        summary = {
            "estimator": self.settings.estimator,
            "samples_used": self.samples_used,
            "fixes_used": self._progress.fixes,
            "legs": self.legs,
            "skipped": dict(sorted(self.skipped.items())),
            "innovations": self._innovations.summary(),
            "warnings": self._innovations.concerns(self.settings.sensor_noise),
        }
        if isinstance(self.estimator, TrackingEstimator):
            summary["recoveries"] = self.estimator.recoveries
        return summary

    def checkpoint(self) -> Archive:
        """Return arrays from which `restore` resumes bit for bit."""
        state = {
            "version": CHECKPOINT_VERSION,
            "settings": self.settings.to_table(),
            "progress": dataclasses.asdict(self._progress),
            "reckoning": dataclasses.asdict(self._reckoning),
            "innovations": dataclasses.asdict(self._innovations),
            "skipped": self.skipped,
        }
        arrays = {"mapper": np.array(json.dumps(state)), "visited": self._visited.copy()}
        arrays |= {f"estimator.{k}": v for k, v in self.estimator._snapshot().items()}
        if self._prior:
            arrays |= {f"prior.{k}": v for k, v in self._prior._to_arrays().items()}
        return arrays

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """Resume from a `checkpoint`."""
        try:
            state, prior = json.loads(str(arrays["mapper"])), _part(arrays, "prior.")
            if state["version"] > CHECKPOINT_VERSION:
                raise InputError("it is from a later release. Upgrade online-wiener.")
            self = cls(
                Settings(**state["settings"]), FieldMap._from_arrays(prior) if prior else None
            )
            self.estimator._restore(_part(arrays, "estimator."))
            self._visited[:] = arrays["visited"]
            self._progress = _Progress(**state["progress"])
            self._reckoning = Reckoning(**state["reckoning"])
            self._innovations = Innovations(**state["innovations"])
            self.skipped.update(state["skipped"])
        except (KeyError, TypeError, ValueError) as error:
            cause = f"it lacks {error}." if isinstance(error, KeyError) else error
            raise InputError(f"The checkpoint cannot be used: {cause}") from None
        return self

    def warm_up(self) -> None:
        """Compile all that later events will call, on a small copy, so that none has to wait."""
        twin = Mapper(self.settings.replace(size=5, gate=0.0))
        x, y = self.settings.region[::2]
        for time in range(12):  # enough fixes in a row to fill tracking's queue of gains
            twin.handle(Fix(time, x, y, 1.0))
        twin.handle(Velocity(12.0, 0.0, 0.0))
        for _ in range(2):
            twin.handle(Sample(13.0, self.settings.mean))
            twin.handle(Fix(13.0, x, y, 1.0))
        twin.estimator._warm_up()
        twin.field_map()

    def _continue(self, model: WienerModel, prior: FieldMap) -> WienerModel:
        if not isinstance(prior, FieldMap):
            raise InputError(f"prior must be a FieldMap, not {type(prior).__name__}.")
        if mismatch := basis_mismatch(prior, self.settings, self._basis):
            raise InputError(
                f"The settings do not fit the prior map: {mismatch}. "
                "Keep the prior's origin, region, size and padding."
            )
        return dataclasses.replace(model, prior=prior.posterior)

    def _refuse(self, event: Event) -> str | None:
        match event:
            case Sample():
                size = abs(event.value)
            case Velocity():
                size = abs(event.vx) + abs(event.vy)
            case Fix():
                size = abs(event.x) + abs(event.y) + abs(event.std or 0.0)
            case VelocityLost():
                size = abs(event.overdue)
            case NewLeg():
                size = 0.0
            case _:
                raise InputError(f"event must be a survey event, not {type(event).__name__}.")
        if not size + abs(event.time) <= LARGEST:
            return NOT_FINITE
        now = self._progress.time
        if now is not None and event.time < now and not isinstance(event, NewLeg):
            return TIME_WENT_BACK
        return None

    def _take(self, event: Event) -> str | None:
        progress, time = self._progress, float(event.time)
        if isinstance(event, NewLeg):
            progress.time, progress.placed, progress.leg_samples = time, False, 0
            self._reckoning = Reckoning()
            return None
        if progress.placed and progress.time is not None and time > progress.time:
            self._move(time - progress.time)
        progress.time = time
        if isinstance(event, Fix):
            return self._fix(time, float(event.x), float(event.y), event.std)
        if not progress.placed and self.settings.start is not None:
            self._fix(time, *self.settings.start, None)
        if isinstance(event, Sample):
            return self._sample(time, float(event.value))
        if isinstance(event, Velocity):
            self._reckoning.measure(float(event.vx), float(event.vy))
        else:
            self._reckoning.lose(abs(float(event.overdue)), self.settings)
        return None

    def _move(self, duration: float) -> None:
        added = self._reckoning.advance(duration, self.settings)
        Q = (self.settings.drift**2 + added / duration) * _IDENTITY if added else None
        self.estimator.predict(self.velocity, duration=duration, Q=Q)

    def _fix(self, time: float, x: float, y: float, stated: float | None) -> str | None:
        std = self.settings.fix_noise if stated is None else abs(float(stated))
        position = Moments._trusted(np.array([x, y]), std * std * _IDENTITY)
        if not self._progress.placed:
            self.estimator.new_trajectory(position)
            self._progress.placed = True
            self._progress.legs += 1
        elif not self.estimator.fix(position):
            return OUTLYING_FIX
        self._progress.fixes += 1
        self._reckoning.fix(time, x, y, std, self.settings)
        return None

    def _sample(self, time: float, value: float) -> str | None:
        if not self._progress.placed:
            return NO_POSITION
        x, y = self.estimator._mean_position()
        x_min, x_max, y_min, y_max = self._bounds
        if not (x_min <= x <= x_max and y_min <= y <= y_max):
            return OUTSIDE
        used = self.estimator.update(value)
        self._fingerprint(time, value)
        if not used:
            self._innovations.reject(time)
            return OUTLIER
        self._innovations.use(*self.estimator.innovation)
        coverage.visit(self._visited, self.settings.region, x, y)
        return None

    def _fingerprint(self, time: float, value: float) -> None:
        """Hash a leg's first samples, which are the same whatever the estimator makes of them."""
        progress = self._progress
        if progress.leg_samples < FINGERPRINT_SAMPLES:
            so_far = progress.missions.pop() if progress.leg_samples else ""
            data = so_far.encode() + struct.pack("<2d", time, value)
            progress.missions.append(hashlib.blake2b(data, digest_size=12).hexdigest())
            progress.leg_samples += 1


def _build_estimator(settings: Settings, model: WienerModel) -> Estimator:
    nowhere = Moments(np.zeros(2), np.zeros((2, 2)))  # a leg's first fix starts a trajectory
    if settings.estimator == "tracking":
        odometry = odometry_errors(settings)
        return TrackingEstimator(model, nowhere, odometry=odometry, gate=settings.gate)
    return (SchurEstimator if settings.estimator == "schur" else StreamingEstimator)(model, nowhere)


def _part(arrays: Mapping[str, NDArray[Any]], prefix: str) -> Archive:
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
