"""The position on board: dead reckoning and fixes, corrected by refined maps."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.files import Archive
from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array
from online_wiener.data.corrections import Corrections
from online_wiener.data.events import Sample
from online_wiener.data.reckoning import Reckoning
from online_wiener.data.shifts import followed, shift_of
from online_wiener.filters.terrain.matcher import Matcher, Status
from online_wiener.filters.terrain.steps import HEADING, LEVELS
from online_wiener.filters.terrain.vehicle import kinds_of, state_of
from online_wiener.filters.terrain.viewport import KnownField, Viewport
from online_wiener.solve.navigation import Track
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.settings import DraftSettings

MATCHED_CELLS = 3.0
"""Ground is matched within so many cells of a sounding. More uses more samples, and more of the
map's guesses, which pull the track aside."""
PROBES = 500
"""The soundings at which a map's usual error is measured. More is steadier, and slower."""


class Guidance:
    """Drives a `Matcher` over `maps`, one or None for each channel of `settings`.

    Each method is given the `reckoning` of the present leg. While that has no measured velocity,
    the fixes alone place the vehicle. If the settings state no error of dead reckoning, it has an
    ordinary vehicle's.

    Attributes:
        shift: From the vehicle to the last sample, as east + i·north metres.
    """

    def __init__(self, settings: DraftSettings, maps: Sequence[FieldMap | None]) -> None:
        motion, self._gate, self._noises = settings.motion, settings.gate, settings.sensor_noises
        self._motion = motion if settings.states_drift else motion.with_usual_errors()
        self._corrections = settings.corrections or Corrections()
        self._kinds = kinds_of(self._motion)
        self._use(maps)
        self._is_own = False
        self.begin(Reckoning(), 0.0, 0.0, 0.0)

    def vehicle(self, reckoning: Reckoning) -> Moments:
        """Return the moments (2,) of the vehicle's position, in metres."""
        if coast := reckoning.ready_coast:
            return coast.position
        position, unaided = self._matcher.position, self._reckoned(reckoning)
        # This answers every live sample, and so keeps to plain numbers.
        mean, ((xx, xy), (_, yy)) = complex(*position.mean.tolist()), position.cov.tolist()
        # A position is no better than that of the map which gave it.
        lacking = max(min(self._misplaced, unaided) - (xx + yy) / 2, 0.0)
        xx, yy = xx + lacking, yy + lacking
        if self._is_own:
            # James and Stein's shrinkage: a correction counts as far as it exceeds its own error.
            # One that has removed little of the variance is more likely a wrong minimum.
            learned = 1.0 - (xx + yy) / 2 / (unaided or math.inf)
            back = self._fixed + complex(reckoning.east, reckoning.north) - mean
            back *= (xx + yy) / (max(learned * abs(back) ** 2, xx + yy) or math.inf)
            mean, east, north = mean + back, back.real, back.imag
            xx, xy, yy = xx + east * east / 2, xy + east * north / 2, yy + north * north / 2
        return trusted_moments(np.array([mean.real, mean.imag]), np.array([[xx, xy], [xy, yy]]))

    def status(self, reckoning: Reckoning) -> Status:
        """Return what `Navigator.status` describes."""
        if reckoning.ready_coast or (reckoning.elapsed < self._age and not reckoning.is_diving):
            return "placed"  # by the fixes
        if not self.has_map:
            return "ambiguous" if reckoning.is_diving else "placed"
        return self._matcher.status

    @property
    def has_map(self) -> bool:
        """Whether any channel has a refined map."""
        return any(self._viewports)

    @property
    def turn(self) -> float:
        """The error of heading, in radians."""
        matcher = self._matcher
        return float(np.dot(matcher.odds, [each.mean[HEADING] for each in matcher.mixtures]))

    def begin(self, reckoning: Reckoning, x: float, y: float, std: float) -> None:
        """Begin a leg at its first fix, whose error along each axis is `std` metres."""
        self.shift = self._course = 0j
        self._age, self._fixed, self._fix_variance = 0.0, complex(x, y), std * std
        state = np.pad([x, y], (0, LEVELS - 2))
        self._matcher = Matcher(self._viewports, self._kinds, state, std * std * np.eye(2))
        reckoning.take_fix(x, y, std, self._motion, self._gate)

    def predict(self, reckoning: Reckoning, duration: float, variance: float) -> None:
        """Move on for `duration` seconds. `variance`, in m², is added beyond the usual drift."""
        reckoning.slow_errors(duration, self._motion)
        move = duration * complex(reckoning.vx, reckoning.vy)
        self._course, self._age = followed(self._course, move), self._age + duration
        self._matcher.move(move, duration, variance)

    def correct(self, reckoning: Reckoning, x: float, y: float, std: float) -> bool:
        """Take a later fix, and return whether it passed the gate."""
        is_used = bool(reckoning.ready_coast) or self._fix(reckoning, complex(x, y), std * std)
        if is_used or reckoning.coast:
            suits_coast = reckoning.take_fix(x, y, std, self._motion, self._gate)
            if coast := reckoning.ready_coast:
                self._matcher.restart(complex(coast.x, coast.y), coast.position_variance)
                is_used = suits_coast
        if is_used:
            self._fixed, self._fix_variance = complex(*self._matcher.position.mean), std * std
        return is_used

    def match(self, reckoning: Reckoning, sample: Sample, value: float) -> None:
        """Take a `sample`, whose corrected `value` is given."""
        velocity = complex(reckoning.vx, reckoning.vy)
        self.shift = shift_of(sample, self._corrections, self._course, velocity)
        if reckoning.measured:
            self._matcher.sample(int(sample.channel), value, self.shift)

    def adopt(self, reckoning: Reckoning, field_map: FieldMap, end: Track) -> None:
        """Go on over `field_map` from the `end` of its track: the entries of the present pose.

        The odometry's errors are taken to be known as much better as the position is. They were
        fitted to this very mission, so no other kind of vehicle stands by. The map is too rough for
        a search, which would be drawn to the old lines.
        """
        self._use(field_map.by_channel())
        self._kinds, self._is_own = self._kinds[:1], True
        share = min(float(end.cov.trace()) / 2 / (self._reckoned(reckoning) or math.inf), 1.0)
        state = state_of(end.errors, self._age)
        state[:2] = end.position
        self._matcher = Matcher(self._viewports, [self._kinds[0].scaled(share)], state, end.cov)

    def snapshot(self) -> Archive:
        """Return arrays by name, with which `restore` goes on bit for bit. They hold no map."""
        own = [self.shift, self._course, self._fixed, complex(self._age, self._fix_variance)]
        return self._matcher.snapshot() | {"leg": np.array(own)}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take a `snapshot` that was made with the same maps and settings."""
        self.shift, self._course, self._fixed, rest = arrays["leg"].tolist()
        self._age, self._fix_variance = rest.real, rest.imag
        self._matcher.restore(arrays)

    def warm_up(self) -> None:
        """Compile every kernel that events may call, and let each map answer once."""
        matcher = Matcher(self._viewports, self._kinds, np.zeros(LEVELS), np.eye(2))
        matcher.fix(0j, 1.0)
        for channel, viewport in enumerate(self._viewports):
            for _ in range(2 if viewport else 0):
                assert viewport
                matcher.move(2.0 * viewport.field.cell + 0j, 1.0, 0.0)
                matcher.sample(channel, 0.0, 0j)

    def _fix(self, reckoning: Reckoning, place: complex, variance: float) -> bool:
        position, gate = self._matcher.position, self._gate
        miss = np.array([place.real, place.imag]) - position.mean
        total = position.cov + (variance + 1e-12) * np.eye(2)
        if not gate or miss @ np.linalg.solve(total, miss) <= gate**2:
            self._matcher.fix(place, variance)
        elif reckoning.has_drifted(miss.tolist(), variance, self._motion, gate):
            self._matcher.restart(place, variance)  # the map had misled it
        else:
            return False
        return True

    def _use(self, maps: Sequence[FieldMap | None]) -> None:
        self._viewports = list(map(_viewport, maps, self._noises))
        covs = [each.detail.soundings.cov for each in maps if each and each.detail]
        self._misplaced = min((float(np.median(cov[:, 0, 0])) for cov in covs), default=0.0)

    def _reckoned(self, reckoning: Reckoning) -> float:
        """Return the variance along an axis, in m², by the last fix and dead reckoning alone."""
        drifted = self._motion.drift**2 * reckoning.elapsed
        return self._fix_variance + reckoning.slow_variance + drifted


def _viewport(field_map: FieldMap | None, noise: float) -> Viewport | None:
    if not (field_map and (detail := field_map.detail)):
        return None
    soundings, cell = detail.soundings, detail.resolution
    error = float(np.nanmedian(detail(soundings.position[:: 1 + len(soundings) // PROBES])[1]))
    spread = math.hypot(soundings.value.std(), error, noise)
    return Viewport(KnownField(partial(_known, field_map), cell, spread, error, noise))


def _known(field_map: FieldMap, points: Array) -> tuple[Array, Array]:
    """Evaluate the map, with no mean far from what it rests on."""
    assert field_map.detail
    mean, std, _ = field_map.query(points)
    is_known = field_map.detail.covers(points.reshape(-1, 2), MATCHED_CELLS).reshape(mean.shape)
    return np.where(is_known, mean, np.nan), std
