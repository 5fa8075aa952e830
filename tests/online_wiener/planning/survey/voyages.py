"""A survey planner in closed loop with vehicles that do not move as it believes."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

import online_wiener as ow
from online_wiener.planning.geometry.line import Line

POND = ow.Settings(
    region=(0, 200, 0, 150), size=21, speed=2.0, fix_noise=1.5, mean=10.0, amplitude=3.0,
    length_scale=40.0,
)  # fmt: skip
L_SHAPE = [(0, 0), (200, 0), (200, 70), (90, 70), (90, 150), (0, 150)]


@dataclass
class Vehicle:
    """Its velocity lags behind the command as a vector. It may make up for the current itself."""

    position: complex
    current: complex = 0j
    lag: float = 3.0
    obedience: float = 1.0
    holds_ground: bool = False
    water: complex = 0j

    def move(self, command):
        wanted = self.obedience * command - self.current * self.holds_ground
        for _ in range(10):
            self.water += (wanted - self.water) * -math.expm1(-0.1 / self.lag)
            self.position += 0.1 * (self.water + self.current)


@dataclass
class Voyage:
    track: np.ndarray
    commands: np.ndarray
    warnings: list

    @property
    def line(self):
        return Line(self.track)


def sail(planner, vehicle, seconds, field=None, map_period=None, linger=0, drift=0.0, first=0):
    """Steer by positions that err by 0.7 m, until `linger` seconds after the mission's end.

    Their stated variance grows by `drift` a second. The clock runs from `first` to `seconds`.
    """
    rng, error = np.random.default_rng(0), 0j
    track, commands, warnings = [vehicle.position], [], []
    for time in range(first, seconds):
        error = 0.8 * error + 0.42 * complex(*rng.standard_normal(2))
        seen = vehicle.position + error
        cov = (0.5 + drift * time) * np.eye(2)
        velocity = planner.command(time, ow.Moments([seen.real, seen.imag], cov))
        if map_period and time and time % map_period == 0:
            planner.take_map(mapped(Line(points(track)), field))
        vehicle.move(complex(*velocity))
        track.append(vehicle.position), commands.append(velocity), warnings.append(planner.warning)
        if planner.finished and (linger := linger - 1) < 0:
            break
    return Voyage(points(track), np.array(commands), warnings)


def points(places):
    return np.array(places, dtype=complex).view(float).reshape(-1, 2)


def towards(degrees, speed):
    return cmath.rect(speed, math.radians(degrees))


def mapped(line, field, settings=POND, is_heard=lambda track: np.ones(len(track), bool)):
    """Return the refined map of a sample every 2 m along `line`."""
    track = line.at(np.arange(0.0, line.length, 2.0))
    values = field(track) + np.random.default_rng(0).normal(0.0, 0.05, len(track))
    events = []
    for time, (at, value, heard) in enumerate(zip(track, values, is_heard(track), strict=True)):
        events += [ow.Fix(time, *at)] + [ow.Sample(time, value)] * bool(heard)
    return ow.smooth_survey(settings.replace(fix_noise=0.1), events).field_map


def lanes(spacing, west=5.0, east=195.0):
    rows = np.arange(spacing / 3, 150.0, spacing)
    return Line(np.array([(x, y) for i, y in enumerate(rows) for x in (west, east)[:: (-1) ** i]]))


def dunes(at):
    """A sum of waves from 15 m to 200 m long, of which the longer are the higher."""
    rng = np.random.default_rng(5)
    lengths = np.geomspace(15.0, 200.0, 40)
    waves = 2 * np.pi / lengths * np.exp(2j * np.pi * rng.random(40))
    phases = at @ [waves.real, waves.imag] + rng.uniform(0.0, 2 * np.pi, 40)
    return 10.0 + np.sin(phases) @ (lengths / 200.0) ** 1.5
