"""A simulated survey of a smooth field over a square, drawn from the estimators' own model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.data.events import Event, NewLeg
from online_wiener.model.basis import Basis
from online_wiener.survey.prior import resolve, survey_model
from online_wiener.survey.settings import Settings
from online_wiener.survey.simulated.plain_log import PlainLog

SIDE = 100.0
"""The side of the square, in metres."""


def square_settings(step_variance: float = 0.01) -> Settings:
    """Return the settings of the square, whose steps of 1 s drift by `step_variance` m²."""
    return resolve(
        Settings(
            region=(0.0, SIDE, 0.0, SIDE),
            size=69,
            kernel="squared_exponential",
            length_scale=12.0,
            amplitude=2.0,
            mean=10.0,
            mean_std=2.0,
            relief=0.0,
            sensor_noise=0.1,
            drift=math.sqrt(step_variance),
            fix_noise=math.sqrt(step_variance),
            value_name="depth",
            value_units="m",
        )
    )


def lawnmower() -> Array:
    """Return the corners (n, 2) of 11 lanes, 10 m apart, and then of four lines across them."""
    lanes = [(x, 10.0 * i) for i in range(11) for x in (0.0, SIDE)[:: (-1) ** i]]
    lines = [(x, y) for i, x in enumerate((85, 60, 35, 10)) for y in (SIDE, 0.0)[:: (-1) ** i]]
    return np.array(lanes + lines)


def follow(corners: ArrayLike, step: float = 1.0) -> Array:
    """Return moves (n, 2) of about `step` metres that lead through `corners` (m, 2)."""
    moves = []
    for here, there in pairwise(np.asarray(corners, dtype=float)):
        count = max(round(float(np.linalg.norm(there - here)) / step), 1)
        moves.append(np.tile((there - here) / count, (count, 1)))
    return np.concatenate(moves)


@dataclass(frozen=True, eq=False)
class TrueField:
    """A field that is known everywhere."""

    basis: Basis
    theta: Array

    def __call__(self, points: ArrayLike) -> Array:
        """Return the field at `points` (..., 2)."""
        return self.basis(points) @ self.theta


def draw_field(settings: Settings, rng: np.random.Generator) -> TrueField:
    """Draw a field from the prior of `settings`. It has no relief."""
    model = survey_model(settings)
    return TrueField(model.basis, rng.normal(model.prior.mean, np.sqrt(model.prior.cov.diagonal())))


@dataclass(frozen=True, eq=False)
class SimulatedSurvey:
    """T velocities `inputs` (T, 2) of 1 s each, and `samples` (T + 1,) on the true `track`."""

    settings: Settings
    field: TrueField
    start: Moments
    inputs: Array
    track: Array
    samples: Array

    @property
    def dead_reckoning(self) -> Array:
        """The track that the velocities alone give."""
        return self.start.mean + np.cumsum(np.pad(self.inputs, ((1, 0), (0, 0))), axis=0)

    @property
    def log(self) -> PlainLog:
        """What the vehicle logs: one fix, and then velocities and samples."""
        fixes = np.full(self.track.shape, np.nan)
        fixes[0] = self.start.mean
        return PlainLog(np.vstack([self.inputs, [np.nan, np.nan]]), self.samples, fixes)

    def events(self) -> Iterator[Event]:
        """Yield the `log` as a leg."""
        yield NewLeg(0.0)
        yield from self.log.events()


def simulate(
    settings: Settings, seed: int, corners: ArrayLike | None = None, field: TrueField | None = None
) -> SimulatedSurvey:
    """Steer through `corners` (a `lawnmower`) by dead reckoning, over `field` (a drawn one)."""
    rng = np.random.default_rng(seed)
    field = field or draw_field(settings, rng)
    route = lawnmower() if corners is None else np.asarray(corners, dtype=float)
    inputs = follow(route)
    first = route[0] + rng.normal(0.0, settings.fix_noise, 2)
    motion, moves = settings.motion, [first]
    errors = motion.draw_errors(rng) if motion.odometry.active.any() else np.zeros(4)
    for measured in inputs:
        move, errors = motion.draw_step(measured, 1.0, errors, rng)
        moves.append(move)
    track = np.cumsum(moves, axis=0)
    samples = field(track) + rng.normal(0.0, settings.sensor_noise, len(track))
    start = Moments(route[0], settings.fix_noise**2 * np.eye(2))
    return SimulatedSurvey(settings, field, start, inputs, track, samples)
