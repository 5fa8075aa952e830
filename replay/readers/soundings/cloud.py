"""What GPX and GeoJSON are decoded into: points, with a sparse column for each property."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Mapping

from online_wiener.core.tables.headers import Column, letters, parse_column
from online_wiener.core.tables.units import LENGTH, unit_key
from online_wiener.sensors.readings import FaultCounts

THIRD = "z"
"""The name under which a position's third coordinate is a property."""
MOST_PROPERTIES = 500
"""Distinct names that are kept. It bounds the memory for a file that names a property anew at each
point. With fewer, a real property may be lost."""

_WITH_UNIT = re.compile(r"\s*([-+−]?\d*[.,]?\d+(?:[eE][-+]?\d+)?)\s*([a-zA-Z]*)\s*")
_UNIT_NAMES = re.compile("(?:depth)?units?")


class Property:
    """One GPX element or GeoJSON property, at the points that have it."""

    def __init__(self, path: str) -> None:
        self.path = path
        """Its name, after those of the objects that it is nested in, joined by dots."""
        self.column: Column = parse_column(0, path.rpartition(".")[2])
        self.rows, self.numbers = array("q"), array("d")
        """The index of each point that has it, and the number there, or NaN."""
        self.is_time = self.plays("time") or self.plays("date")
        self.is_unit = bool(_UNIT_NAMES.fullmatch(letters(self.column.title)))
        self.texts: list[str] = []
        """The text at each of those points. It is kept only for a time, a date or a unit."""
        self.in_metres: set[int] = set()
        """The points whose text had a unit of length, as in "12 ft", and is stored in metres."""

    def plays(self, role: str) -> bool:
        """Return whether its name is a usual one for `role`, a key of `headers.ROLES`."""
        return self.column.rank(role) is not None

    def add(self, row: int, cell: object, keeps_text: bool) -> None:
        """Add the JSON value or the element's text that the point numbered `row` has."""
        self.rows.append(row)
        self.numbers.append(self._number(row, cell))
        if keeps_text or self.is_time or self.is_unit:
            self.texts.append("" if cell is None else str(cell).strip())

    @property
    def is_numeric(self) -> bool:
        """Whether any point has a number for it."""
        return any(map(math.isfinite, self.numbers))

    def _number(self, row: int, cell: object) -> float:
        if not isinstance(cell, str):
            return float(cell) if isinstance(cell, int | float) else math.nan
        try:
            return float(cell)
        except ValueError:
            found = _WITH_UNIT.fullmatch(cell)
        if not found or (found[2] and unit_key(found[2]) not in LENGTH):
            return math.nan
        if found[2]:
            self.in_metres.add(row)
        number = float(found[1].replace(",", ".").replace("−", "-"))
        return number * LENGTH.get(unit_key(found[2]), 1.0)


class Cloud:
    """The points of one kind in a file, in the file's order.

    `time_names` are the properties that the user named as the time and the date.
    """

    def __init__(self, time_names: tuple[str | None, ...] = ()) -> None:
        self.x, self.y = array("d"), array("d")
        """Longitude and latitude, unless `crs` says otherwise."""
        self.places, self.groups = array("q"), array("q")
        """Each point's line or feature number, and the number of its track segment."""
        self.properties: dict[str, Property] = {}
        self.kind = "points"
        self.crs: str | None = None
        self.units: Mapping[str, str] = {}
        """The units that the format or the file's header states, by a property's key."""
        self.others: Counter[str] = Counter()
        """The counts of the features that are no points, by their type."""
        self.damage = FaultCounts()
        self._time_names = {letters(name) for name in time_names if name}

    def __len__(self) -> int:
        return len(self.places)

    def add(self, place: int, group: int, x: float, y: float, cells: Mapping[str, object]) -> None:
        """Add a point, with its properties by name in `cells`."""
        row = len(self)
        self.x.append(x)
        self.y.append(y)
        self.places.append(place)
        self.groups.append(group)
        for path, cell in cells.items():
            if path not in self.properties:
                if len(self.properties) == MOST_PROPERTIES:
                    continue
                self.properties[path] = Property(path)
            each = self.properties[path]
            each.add(row, cell, bool(self._time_names) and self._is_named_time(each))

    def named(self, name: str) -> Property | None:
        """Return any property of this name, whatever its case, nesting, prefix and unit."""
        if name in self.properties:
            return self.properties[name]
        key = letters(name.rpartition(":")[2])
        return next((each for each in self.properties.values() if key in _keys(each)), None)

    def _is_named_time(self, each: Property) -> bool:
        return not self._time_names.isdisjoint(_keys(each))


def _keys(each: Property) -> tuple[str, ...]:
    return letters(each.path), letters(each.column.title), each.column.key
