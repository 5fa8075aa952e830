"""Readings that stand for "no reading", and fixes that cannot be true."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from replay.readers.readings import Pair, Reading, Tally

CODES = frozenset(
    {sign * float("9" * digits + "." + "9" * decimals)
     for sign in (1, -1) for digits in range(4, 10) for decimals in range(5)}
    | {-999.0, -999.25, -999.9, -999.99, -999.999, -32768.0, 32767.0, 65535.0}
)  # fmt: skip
"""These mean "no reading" unless the readings around them are that large too."""
WEAK_CODES = frozenset({999.0, 999.9, 999.99, 99.99, -99.0, -99.9, -99.99})
"""These mean it only among readings that are far smaller."""
HUGE = 1e15
"""No sensor gives this much; fill values such as 1e30 and float32's largest do."""

METRES_PER_DEGREE = 111e3
WILD_DISTANCE = 100.0
"""Metres. A fix is wild if it is this far from two neighbours that agree with each other..."""
WILD_SPEED = 30.0
"""...and reaching it would take this many m/s."""
WILD_RATIO = 20.0
MOST_HELD = 1000
"""Readings that may wait for the next fix."""


class CodeFilter:
    """Tells the codes in one column or field from its real readings."""

    def __init__(self, given: Sequence[float] | None = None, weak: bool = True) -> None:
        self._given = frozenset(given or ())
        self._suspects = CODES | self._given | (WEAK_CODES if weak else frozenset())
        self._last: float | None = None

    def prime(self, numbers: Iterable[float]) -> None:
        """Learn the size of real readings from the first few."""
        usual = (n for n in numbers if abs(n) < HUGE and n not in self._suspects)
        self._last = next(usual, None)

    def fault(self, number: float) -> str | None:
        """Return why `number` is no reading, or None if it is one."""
        if not abs(number) < HUGE:
            return "no-reading code" if math.isfinite(number) else "not a number"
        if number in self._suspects and self._is_code(number):
            return "no-reading code"
        self._last = number
        return None

    def _is_code(self, number: float) -> bool:
        if number in self._given:
            return True
        if number in CODES:
            return self._last is None or abs(number - self._last) > 0.25 * abs(number)
        return self._last is not None and abs(self._last) < 0.2 * abs(number)


def geographic_fault(latitude: float, longitude: float) -> str | None:
    """Return why this is no position on the Earth, or None if it is one."""
    if not (math.isfinite(latitude) and math.isfinite(longitude)):
        return "not a number"
    if latitude == 0.0 and longitude == 0.0:
        return "0,0 before lock"
    if abs(latitude) > 90.0 or not -180.0 <= longitude <= 360.0:
        return "out of range"
    return None


def without_wild_fixes(
    readings: Iterable[Reading], geographic: bool, tally: Tally
) -> Iterator[Reading]:
    """Remove each lone fix that is far off the track. One would stretch the map's region."""
    scale = METRES_PER_DEGREE if geographic else 1.0
    held: deque[Reading] = deque()
    waiting: deque[tuple[float, Pair]] = deque()
    passed: deque[tuple[float, Pair]] = deque(maxlen=2)

    def release() -> Reading:
        reading = held.popleft()
        if reading.fix is not None:
            fix = waiting.popleft()
            others = [passed[-1], waiting[0]] if passed and waiting else list(passed or waiting)[:2]
            if len(others) == 2 and _is_wild(fix, others[0], others[1], scale):
                tally.skipped["fix: far off the track"] += 1
                reading.fix = None
            else:
                passed.append(fix)
        return reading

    for reading in readings:
        if reading.fix is not None:
            waiting.append((reading.time, reading.fix))
        elif not held:
            yield reading
            continue
        held.append(reading)
        while held and (held[0].fix is None or len(waiting) > 2 or len(held) > MOST_HELD):
            yield release()
    while held:
        yield release()


def _is_wild(
    fix: tuple[float, Pair], a: tuple[float, Pair], b: tuple[float, Pair], scale: float
) -> bool:
    distance = scale * math.dist(fix[1], a[1])
    if distance < WILD_DISTANCE:
        return False
    distance = min(distance, scale * math.dist(fix[1], b[1]))
    seconds = min(abs(fix[0] - a[0]), abs(fix[0] - b[0]))
    spread = scale * math.dist(a[1], b[1])
    return distance > max(WILD_DISTANCE + WILD_RATIO * spread, WILD_SPEED * seconds)
