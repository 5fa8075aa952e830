"""Columns chosen by their role, and read in metres, seconds and radians."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from online_wiener.core.errors import InputError
from online_wiener.core.tables import units
from online_wiener.core.tables.headers import Column
from online_wiener.core.tables.numbers import degrees_in, numbers_in
from online_wiener.core.tables.table import TextTable
from online_wiener.core.text import listing
from replay.readers.options import LogOptions


@dataclass(frozen=True)
class Quantity:
    """A column of numbers, which `scale` takes to SI units."""

    column: Column
    read: Callable[[str], float]
    scale: float = 1.0
    unit: str = ""
    """The unit in which the file has it."""

    def sample(self, table: TextTable) -> list[float]:
        """Return the first finite numbers, as the file has them."""
        return list(filter(math.isfinite, map(self.read, table.sample(self.column))))

    def __str__(self) -> str:
        return f'"{self.column.title}"' + (f" in {self.unit}" if self.scale != 1.0 else "")


Pair = tuple[Quantity, Quantity]


class Chooser:
    """Finds columns in a table, by the names in `options` or else by their usual ones."""

    def __init__(self, table: TextTable, options: LogOptions) -> None:
        self.table, self.options = table, options

    def column(self, role: str, given: str | None = None) -> Column | None:
        """Return the filled column that plays `role`, if there is one."""
        if given:
            return self.table.named(given)
        found = [column for column in self.table.playing(role) if self.table.sample(column)]
        if len({tuple(self.table.sample(column)) for column in found}) > 1:
            raise InputError(
                f"{self.table.path}: {role} could be any of {listing([c.title for c in found])}. "
                "Name the right one in [log], or rename the others with --columns."
            )
        return found[0] if found else None

    def quantity(self, column: Column, sizes: Mapping[str, float], default: str = "") -> Quantity:
        """Return the reader of a column whose unit must be one of `sizes`."""
        numbers = numbers_in(self.table, column, self.options.decimal)
        unit = units.unit_key(numbers.unit)
        if unit and unit not in sizes and unit not in units.REMARKS:
            raise InputError(
                f'{self.table.path}: "{numbers.unit}" is no known unit for "{column.title}". '
                f"Give one of {', '.join(list(sizes)[:1] + list(sizes)[-4:])} in [log.units]."
            )
        unit = unit if unit in sizes else default
        return Quantity(column, numbers, sizes.get(unit, 1.0), unit)

    def pair(
        self,
        roles: tuple[str, str],
        sizes: Mapping[str, float],
        given: tuple[str | None, str | None] = (None, None),
    ) -> Pair | None:
        """Return two quantities that belong together, if the table has both."""
        first, second = (self.column(role, name) for role, name in zip(roles, given, strict=True))
        if first is None or second is None:
            return None
        return self.quantity(first, sizes), self.quantity(second, sizes)

    def axes(
        self,
        plain: tuple[str, str],
        compass: tuple[str, str],
        sizes: Mapping[str, float],
        given: tuple[str | None, str | None] = (None, None),
    ) -> Pair | None:
        """Return east and north, from columns named x and y or by the compass."""
        if found := self.pair(plain, sizes, given):
            return found[::-1] if self.options.frame == "ned" else found
        return self.pair(compass, sizes)

    def geographic(self) -> Pair | None:
        """Return latitude and longitude, unless the options name x and y."""
        if self.options.x or self.options.y:
            return None
        latitude = self.column("latitude", self.options.latitude)
        longitude = self.column("longitude", self.options.longitude)
        if latitude is None or longitude is None:
            return None
        north, east = degrees_in(self.table, latitude, longitude)
        return Quantity(latitude, north), Quantity(longitude, east)

    def metric(self) -> Pair | None:
        """Return a position in metres."""
        given = (self.options.x, self.options.y)
        return self.axes(("x", "y"), ("east", "north"), units.LENGTH, given)
