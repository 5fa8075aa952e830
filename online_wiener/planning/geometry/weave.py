"""A weave about the lanes, which spends the part of a budget that buys no whole lane.

A straight lane measures no slope across itself, and one that weaves does. But neighbouring lanes
must weave in step, or the gaps between them bulge. So the weave is one shear of the whole plane,

    p → p + amplitude × sin(wave · p) × (the unit vector to the left of wave),

and the vehicle follows the sheared route. Points and vectors are east + i north.
"""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from online_wiener.planning.geometry.line import Line

WAVELENGTH = 1.3
"""In lane spacings. A shorter weave tells the slope across a lane better from the changes along it,
but needs tighter turns and a more exact position."""
STEEPEST = 0.55
"""The most slope of the weave against its lane, which then takes 7% longer. A steeper one can spend
more of the budget, which further lanes would use better."""
TIGHTEST = 0.95
"""The most curvature, as a share of that of the vehicle's tightest turn. More allows a wider weave,
and leaves less rudder for holding the lane."""
MOST_MISFIT = 0.35
"""By how much the best wave vector may differ from the present one, as a share of it, before it is
adopted. More keeps later lanes in step with earlier ones, on a wave that suits them less."""


@dataclass(frozen=True)
class Weave:
    """A weave with a `wave` vector in rad/m, and an `amplitude` in metres. The default is none."""

    wave: complex = 0j
    amplitude: float = 0.0

    def fitted(self, line: Line, spacing: float, radius: float, spare: float) -> Self:
        """Return the weave that makes `line` longer by `spare` metres, or by as much as it may.

        `spacing` is the distance between lanes and `radius` that of the tightest turn, in metres.
        """
        legs = np.diff(line.corners, axis=0) @ [1.0, 1j]
        wave = cmath.rect(_wavenumber(spacing), cmath.phase(np.square(legs).sum()) / 2)
        if min(abs(wave - self.wave), abs(wave + self.wave)) < MOST_MISFIT * abs(wave):
            wave = self.wave
        along = float(np.abs(legs) @ np.cos(np.angle(legs / wave)) ** 4)
        slope = min(2.0 * math.sqrt(max(spare, 0.0) / (along + 1e-9)), _steepest(abs(wave), radius))
        return replace(self, wave=wave, amplitude=slope / abs(wave))

    def within(self, metres: float) -> Self:
        """Return the same weave with an amplitude of at most `metres`."""
        return (
            self
            if self.amplitude <= max(metres, 0.0)
            else replace(self, amplitude=max(metres, 0.0))
        )

    def shift(self, point: complex) -> complex:
        """Return how far the weave moves `point`, in metres."""
        return self._sideways(point).imag * self._left

    def sway(self, point: complex, velocity: complex, lag: float = 0.0) -> complex:
        """Return what the weave adds to the `velocity` at `point`, in m/s.

        With a `lag`, it is what a vehicle with that time constant in seconds must be asked for.
        """
        rate = 1j * (velocity * self.wave.conjugate()).real
        return (self._sideways(point) * rate * (1.0 + rate * lag)).imag * self._left

    def _sideways(self, point: complex) -> complex:
        return cmath.rect(self.amplitude, (point * self.wave.conjugate()).real)

    @property
    def _left(self) -> complex:
        return 1j * self.wave / (abs(self.wave) or 1.0)


def most_lengthening(spacing: float, radius: float) -> float:
    """Return the share by which a weave may lengthen lanes, for the sizes of `Weave.fitted`."""
    return _steepest(_wavenumber(spacing), radius) ** 2 / 4.0


def _wavenumber(spacing: float) -> float:
    return 2.0 * math.pi / (WAVELENGTH * spacing)


def _steepest(wavenumber: float, radius: float) -> float:
    return min(STEEPEST, TIGHTEST / (radius * wavenumber))
