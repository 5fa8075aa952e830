"""How dead reckoning compares with the fixes: a check on units and frames.

Between fixes, let d be the step that the velocities add up to and f the step of the fixes, as
complex numbers. The least-squares c in f ≈ c·d is Σ f·conj(d) / Σ |d|²: a scale and a turn.
"""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from replay.readers.readings import Reading

BASELINE = 10.0
"""Metres. Shorter steps would show the fixes' noise rather than the direction of travel."""
ENOUGH_STEPS = 100
MOST_READINGS = 200_000


@dataclass(frozen=True)
class Agreement:
    """The scale and the anticlockwise turn, in radians, that take dead reckoning to the fixes."""

    scale: float
    angle: float
    coherence: float
    """1 if that explains every step, and 0 if it explains none."""
    steps: int


def compare(readings: Iterable[Reading], gap: float) -> Agreement | None:
    """Compare velocities with fixes, in metres. None means that the fixes never move apart."""
    product, reckoned_power, fixed_power, steps = 0j, 0.0, 0.0, 0
    start: complex | None = None
    velocity: complex | None = None
    reckoned, time = 0j, 0.0
    for reading in islice(readings, MOST_READINGS):
        if velocity is None or reading.restarts or reading.time - time > gap:
            start = None
        else:
            reckoned += velocity * (reading.time - time)
        time = reading.time
        if reading.velocity is not None or reading.lost:
            velocity = complex(*reading.velocity) if reading.velocity else None
        if reading.fix is None:
            continue
        here = complex(*reading.fix)
        if start is not None:
            step = here - start
            if abs(step) < BASELINE:
                continue
            product += step * reckoned.conjugate()
            reckoned_power += abs(reckoned) ** 2
            fixed_power += abs(step) ** 2
            steps += 1
            if steps == ENOUGH_STEPS:
                break
        start, reckoned = here, 0j
    if not steps:
        return None
    if not reckoned_power:
        return Agreement(math.inf, 0.0, 0.0, steps)
    coherence = abs(product) / math.sqrt(reckoned_power * fixed_power)
    return Agreement(abs(product) / reckoned_power, cmath.phase(product), coherence, steps)
