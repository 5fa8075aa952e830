"""From time-stamped events to a map: what the live node and the offline run both drive."""

import dataclasses
import hashlib
import json
import struct
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.errors import InputError
from online_wiener.core.files import Archive
from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array
from online_wiener.estimators.affine.schur import SchurEstimator
from online_wiener.estimators.affine.streaming import StreamingEstimator
from online_wiener.estimators.base import Estimator
from online_wiener.estimators.tracking.estimator import TrackingEstimator
from online_wiener.mission.coast import Coast
from online_wiener.mission.corrections import FIT
from online_wiener.mission.events import Fix, Sample, Velocity
from online_wiener.mission.follower import Follower
from online_wiener.mission.reckoning import Reckoning
from online_wiener.mission.shifts import followed, shift_now
from online_wiener.model.wiener import WienerModel
from online_wiener.survey import coverage
from online_wiener.survey.field_map import FieldMap, basis_mismatch
from online_wiener.survey.innovations import Innovations
from online_wiener.survey.prior import resolve, slope_variance, survey_model, usable_bounds
from online_wiener.survey.settings import Settings

CHECKPOINT_VERSION = 3

FINGERPRINT_SAMPLES = 256
"""A leg is known by so many of its first samples."""

SHARED_ERROR = 3.0
"""With fixes alone, an error of position lasts over about so many of them."""

OUTSIDE = "outside the region"
OUTLIER = "outlier"
OUTLYING_FIX = "outlying fix"
UNFITTED = (
    "The latency was not fitted, so none was applied. A fit needs frequent fixes, and lines in "
    "opposite directions over sloping ground."
)

_IDENTITY = np.eye(2)


@dataclasses.dataclass(slots=True)
class _Progress:
    """Where the mission stands, in types that JSON holds exactly."""

    leg_samples: int = 0
    legs: int = 0
    fixes: int = 0
    missions: list[str] = dataclasses.field(default_factory=list)
    shift: list[float] = dataclasses.field(default_factory=lambda: [0.0, 0.0])
    """From the vehicle to the last sample. The estimator follows the samples, not the vehicle."""
    course: list[float] = dataclasses.field(default_factory=lambda: [0.0, 0.0])


class Mapper(Follower):
    """Turns events into estimates. The same events give the same map, to the last bit.

    `prior` is a map of earlier missions to go on from. It must have the basis of `settings`.
    """

    def __init__(self, settings: Settings, prior: FieldMap | None = None) -> None:
        if not isinstance(settings, Settings):
            raise InputError(f"settings must be Settings, not {type(settings).__name__}.")
        self.settings = resolve(settings)
        super().__init__(self.settings.motion, self.settings.corrections)
        self._basis = (model := survey_model(self.settings)).fourier_basis("Mapper")
        self._slope_variance = slope_variance(model)
        if prior is not None:
            model = self._continue(model, prior)
        self.estimator = _build_estimator(self.settings, model)
        self._tracker = self.estimator if isinstance(self.estimator, TrackingEstimator) else None
        self._prior, self._progress = prior, _Progress()
        self._shifts = self._corrections.moves_samples
        self._innovations = Innovations()
        self._visited = coverage.no_cells() if prior is None else prior.visited.copy()
        self._bounds: list[float] = usable_bounds(self.settings).tolist()

    @property
    def position(self) -> Moments | None:
        """The vehicle's position at `time`, or None until its leg has had a fix."""
        if coast := self._coast:
            cov = coast.position_variance * _IDENTITY
            return trusted_moments(np.array([coast.x, coast.y]), cov)
        if not self._placed:
            return None
        position = self.estimator.position
        if not self._shifts:
            return position
        return trusted_moments(position.mean - self._progress.shift, position.cov)

    @property
    def shift(self) -> Array:
        """The way from the vehicle to where the last sample was measured, east and north."""
        return np.array(self._progress.shift)

    @property
    def velocity(self) -> Array:
        """The velocity at which the position moves on: the last one measured, or the fixes' own."""
        return np.array([self._reckoning.vx, self._reckoning.vy])

    @property
    def legs(self) -> int:
        """How many legs have had a position."""
        return self._progress.legs

    @property
    def samples_used(self) -> int:
        """How many samples the map has learned from."""
        return self._innovations.count

    @property
    def misfits(self) -> list[str]:
        """A sentence for each way in which the samples contradict the settings."""
        return self._innovations.misfits(self.settings.sensor_noise)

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
        summary: dict[str, Any] = {
            "estimator": self.settings.estimator,
            "samples_used": self.samples_used,
            "fixes_used": self._progress.fixes,
            "legs": self.legs,
            "skipped": dict(sorted(self.skipped.items())),
            "innovations": self._innovations.summary(),
            "warnings": self._innovations.concerns(self.settings.sensor_noise),
        }
        if corrections := self._corrections.to_table():
            summary["corrections"] = corrections
        if self._corrections.latency == FIT:
            summary["warnings"].append(UNFITTED)
        if self._tracker:
            summary["recoveries"] = self._tracker.recoveries
        return summary

    def checkpoint(self) -> Archive:
        """Return arrays from which `restore` resumes bit for bit."""
        state = {
            "version": CHECKPOINT_VERSION,
            "settings": self.settings.to_table(),
            "progress": dataclasses.asdict(self._progress)
            | {"time": self._time, "placed": self._placed},
            "reckoning": dataclasses.asdict(self._reckoning),
            "innovations": dataclasses.asdict(self._innovations),
            "skipped": self.skipped,
        }
        arrays = {"mapper": np.array(json.dumps(state)), "visited": self._visited.copy()}
        arrays |= {f"estimator.{k}": v for k, v in self.estimator.snapshot().items()}
        if self._prior:
            coarse = dataclasses.replace(self._prior, detail=None)
            arrays |= {f"prior.{k}": v for k, v in coarse.to_arrays().items()}
        return arrays

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """Resume from a `checkpoint`."""
        try:
            state, prior = json.loads(str(arrays["mapper"])), _part(arrays, "prior.")
            if state["version"] > CHECKPOINT_VERSION:
                raise InputError("it is from a later release. Upgrade online-wiener.")
            self = cls(
                Settings(**state["settings"]), FieldMap.from_arrays(prior) if prior else None
            )
            self.estimator.restore(_part(arrays, "estimator."))
            self._visited[:] = arrays["visited"]
            progress = state["progress"]
            self._time, self._placed = progress.pop("time"), progress.pop("placed")
            self._progress = _Progress(**progress)
            reckoning = state["reckoning"]
            reckoning.pop("anchor", None)  # version 1 kept only a fix, which the next replaces
            coast = reckoning.pop("coast", None)
            self._reckoning = Reckoning(**reckoning, coast=coast and Coast(**coast))
            self._innovations = Innovations(**state["innovations"])
            self.skipped.update(state["skipped"])
        except (KeyError, TypeError, ValueError) as error:
            cause = f"it lacks {error}." if isinstance(error, KeyError) else error
            raise InputError(f"The checkpoint cannot be used: {cause}") from None
        return self

    def warm_up(self) -> None:
        """Compile all that later events will call, on a small copy, so that none has to wait."""
        twin = Mapper(self.settings.replace(size=5, gate=0.0, corrections=None))
        x, y = self.settings.region[::2]
        for time in range(14):  # with no velocity, and then enough to fill the queue of gains
            twin.handle(Fix(time, x, y, 1.0))
            if time == 1:
                twin.handle(Velocity(time, 0.0, 0.0))
        for _ in range(2):
            twin.handle(Sample(13.0, self.settings.mean))
            twin.handle(Fix(13.0, x, y, 1.0))
        twin.estimator.warm_up()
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

    @property
    def _coast(self) -> Coast | None:
        """What places the vehicle in the tracker's stead, while there are fixes alone.

        The tracker would take each step as uncertain, and so forget a little of its map in each.
        """
        coast = self._reckoning.coast
        return coast if coast and coast.is_ready and self._tracker else None

    def _follow(self, coast: Coast) -> None:
        assert self._tracker
        self._tracker.move_to(np.array([coast.x, coast.y]) + self._progress.shift)

    def _move(self, time: float, duration: float, variance: float) -> None:
        slow = self._reckoning.slow_errors(duration, self._motion)
        if self._shifts:
            course = followed(complex(*self._progress.course), duration * complex(*self.velocity))
            self._progress.course = [course.real, course.imag]
        if coast := self._coast:
            self._follow(coast)
            return
        variance += 0.0 if self._tracker else slow
        Q = (self._motion.drift**2 + variance / duration) * _IDENTITY if variance else None
        self.estimator.predict(self.velocity, duration=duration, Q=Q)

    def _fix(self, time: float, x: float, y: float, std: float | None, first: bool) -> str | None:
        std = self._motion.fix_noise if std is None else std
        if first:
            self._progress.shift, self._progress.course = [0.0, 0.0], [0.0, 0.0]
        east, north = self._progress.shift
        position = trusted_moments(np.array([x + east, y + north]), std * std * _IDENTITY)
        if first:
            self.estimator.new_trajectory(position)
            self._progress.legs += 1
            self._progress.leg_samples = 0
        is_used = first or self._coast is not None or self._weigh(position)
        if is_used or self._reckoning.coast:
            is_guessed = self._reckoning.guess(x, y, std, self._motion, self.settings.gate)
            if coast := self._coast:
                is_used = is_guessed
                self._follow(coast)
        self._progress.fixes += is_used
        return None if is_used else OUTLYING_FIX

    def _weigh(self, fix: Moments) -> bool:
        """Give a fix to the estimator, and return whether it was used."""
        if self._tracker and (gate := self.settings.gate):
            miss = (fix.mean - self._tracker.mean_position()).tolist()
            if self._reckoning.has_drifted(miss, fix.cov[0, 0], self._motion, gate):
                self._tracker.allow_drift(fix)
        return self.estimator.fix(fix)

    def _go_to_sensor(self, sample: Sample) -> None:
        """Move the estimator, with no error, to where the offset and the latency put `sample`."""
        facing = complex(*(sample.facing or self._progress.course))
        shift = shift_now(self._corrections, facing, complex(*self.velocity))
        step = np.subtract([shift.real, shift.imag], self._progress.shift)
        self._progress.shift = [shift.real, shift.imag]
        if self._tracker:
            self._tracker.move_to(step + self._tracker.mean_position())
        elif step.any():
            self.estimator.predict(step, Q=0.0 * _IDENTITY)

    def _sample(self, sample: Sample, value: float) -> str | None:
        if self._shifts:
            self._go_to_sensor(sample)
        x, y = self.estimator.mean_position()
        x_min, x_max, y_min, y_max = self._bounds
        if not (x_min <= x <= x_max and y_min <= y <= y_max):
            return OUTSIDE
        variance = None
        if coast := self._coast:
            coast.samples += 1  # each adds less, since they share the error of their position
            misplaced = self._slope_variance * coast.position_variance
            variance = self.settings.sensor_noise**2 + SHARED_ERROR * coast.samples * misplaced
        used = self.estimator.update(value, variance=variance)
        self._fingerprint(float(sample.time), float(sample.value))
        if not used:
            self._innovations.reject(float(sample.time))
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
        odometry = settings.motion.odometry
        return TrackingEstimator(model, nowhere, odometry=odometry, gate=settings.gate)
    return (SchurEstimator if settings.estimator == "schur" else StreamingEstimator)(model, nowhere)


def _part(arrays: Mapping[str, NDArray[Any]], prefix: str) -> Archive:
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
