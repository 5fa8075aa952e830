"""The spellings of units in headers, each with its size in metres, m/s, radians or seconds.

Look a unit up by its `unit_key`.
"""

import math
import unicodedata

FOOT = 0.3048
FATHOM = 6 * FOOT
KNOT = 1852 / 3600


def _spellings(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


LENGTH = _spellings({
    "m meter meters metre metres": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0,
    "ft feet foot": FOOT, "usft ftus": 1200 / 3937, "yd yards": 3 * FOOT,
    "fathom fathoms ftm": FATHOM, "nmi": 1852.0,
})  # fmt: skip
SPEED = _spellings({
    "m/s mps ms ms-1 m/sec m_s meters/second metres/second": 1.0, "cm/s cm_s cms": 0.01,
    "mm/s mm_s": 0.001, "km/h kmh kph kmph km/hr km_h": 1 / 3.6, "kn kt kts knot knots": KNOT,
    "ft/s fps ft/sec ft_s": FOOT, "mph": 0.44704,
})  # fmt: skip
ANGLE = _spellings({
    "deg degree degrees degs ° degt °t degm °m degtrue": math.pi / 180,
    "rad radian radians": 1.0,
})  # fmt: skip
TIME = _spellings({
    "s sec secs second seconds": 1.0, "ms msec millis milliseconds": 1e-3,
    "us μs usec micros microseconds": 1e-6, "ns nsec nanos nanoseconds": 1e-9,
    "min mins minute minutes": 60.0, "h hr hrs hour hours": 3600.0, "d day days": 86400.0,
})  # fmt: skip
OF_FIELDS = frozenset(
    {"c", "°c", "degc", "nt", "ut", "μt", "psu", "ppt", "ntu", "pa", "hpa", "lux"}
)
"""Units of mapped quantities. They are recognised in a title, and never converted."""

REMARKS = frozenset({"", "-", "true", "t", "mag", "magnetic", "gps", "dvl", "enu", "local", "utm"})
"""Words that may stand in brackets after a name and are no unit, as in "Heading (true)"."""

KNOWN = frozenset({*LENGTH, *SPEED, *ANGLE, *TIME, *OF_FIELDS})


def unit_key(unit: str) -> str:
    """Return `unit` as the tables here spell it: in lower case, with no spaces or final dot."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower()
    return "".join(text.split()).rstrip(".")


def is_same(unit: str, other: str) -> bool:
    """Return whether these are spellings of one unit, as "ft" and "Feet" are."""
    a, b = unit_key(unit), unit_key(other)
    return a == b or any(
        a in sizes and sizes[a] == sizes.get(b) for sizes in (LENGTH, SPEED, ANGLE)
    )
