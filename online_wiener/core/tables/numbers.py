"""Parses numbers, latitudes and longitudes, as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.tables.headers import Column
from online_wiener.core.tables.plain import ParsedColumn
from online_wiener.core.tables.table import TextTable
from online_wiener.core.tables.units import KNOWN, is_same, unit_key
from online_wiener.core.validation import Array

_DASHES = str.maketrans("−–—º", "---°")
_NUMBER = re.compile(r"(\()?([-+]?[\d.,' ]*\d[.,]?(?:[eE][-+]?\d+)?)(\)|-)?\s*(\D.*)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}' ]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (".,", ",.")
}
_ONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""A number such as 1,234 or 1.234, whose mark may be a decimal mark or a thousands mark."""
_DECIMAL_COMMA = re.compile(r"[-+]?[\d.]*,\d+(?:[eE][-+]?\d+)?")
_PART = re.compile(r"\d+(?:[.,]\d+)?")
_NOT_A_COORDINATE = re.compile(r"[A-CF-LO-RT-VX-Z/]")


@dataclass(frozen=True)
class Numbers:
    """Parses the cells of one column of numbers.

    A cell may have thousands marks, the column's unit after it, and a minus sign in front, behind
    or as brackets. The numbers stay in the column's unit.
    """

    decimal_comma: bool
    unit: str
    """The unit in the header, or else the one that is written beside most numbers, or ""."""

    def __call__(self, cell: str) -> float:
        """Return the cell's number, or NaN if it has none."""
        if not self.decimal_comma:
            try:
                return float(cell) if "_" not in cell else math.nan
            except ValueError:
                pass
        found = _NUMBER.fullmatch(_tidy(cell))
        if not found or bool(found[1]) != (found[3] == ")"):
            return math.nan
        if found[4] and not is_same(found[4], self.unit):
            return math.nan
        digits, grouping = found[2].strip(), "." if self.decimal_comma else ","
        if _GROUPED[grouping].fullmatch(digits):
            digits = re.sub(f"[{grouping}' ]", "", digits)
        try:
            number = float(digits.replace(",", "."))
        except ValueError:
            return math.nan
        return -number if found[3] else number

    def many(self, cells: Sequence[str]) -> Array:
        """Return the numbers in n cells, (n,), with NaN where a cell has none."""
        plain = None if self.decimal_comma else plain_numbers(cells)
        return np.array(list(map(self, cells))) if plain is None else plain


def plain_numbers(cells: Sequence[str]) -> Array | None:
    """Parse cells quickly if each is empty (NaN) or a plain float. Otherwise return None."""
    if isinstance(cells, ParsedColumn):
        return cells.numbers.copy()
    if "_" in "".join(cells):
        return None
    try:
        filled = cells if all(cells) else [cell or "nan" for cell in cells]
        return np.fromiter(map(float, filled), float, len(cells))
    except ValueError:
        return None


def numbers_in(table: TextTable, column: Column, decimal: str | None) -> Numbers:
    """Return the parser of a column, with its decimal mark and unit inferred from its cells.

    `decimal` is "." or "," if the user has set it.

    Raises:
        InputError: Nothing in the table shows whether 1,234 is about one or about a thousand.
    """
    found = [m for cell in table.sample(column) if (m := _NUMBER.fullmatch(_tidy(cell)))]
    unit = column.unit
    if found and not unit:
        suffix, count = Counter(each[4] or "" for each in found).most_common(1)[0]
        unit = suffix if 2 * count > len(found) and unit_key(suffix) in KNOWN else ""
    if decimal:
        return Numbers(decimal == ",", unit)
    return Numbers(_has_decimal_comma(table, column, [each[2].strip() for each in found]), unit)


def _has_decimal_comma(table: TextTable, column: Column, cells: list[str]) -> bool:
    marked = [cell for cell in cells if "," in cell or "." in cell]
    if telling := [cell for cell in marked if not _ONE_GROUP.fullmatch(cell)]:
        return 2 * sum(map(_shows_decimal_comma, telling)) > len(telling)
    if not marked:
        return False
    # Every cell is like 1,234 or like 1.234, so the rest of the table must tell.
    others = [cell.strip() for row in table.head[:50] for cell in row]
    commas = any(_shows_decimal_comma(c) and not _ONE_GROUP.fullmatch(c) for c in others)
    points = any(re.fullmatch(r"-?\d+\.\d+", c) and not _ONE_GROUP.fullmatch(c) for c in others)
    if "." in marked[0] and (points or not commas):
        return False
    if "," in marked[0] and (commas or (table.delimiter == ";" and not points)):
        return True
    if commas != points:  # the mark is the one that the other numbers do not use for decimals
        return commas
    raise InputError(
        f'{table.path}: {marked[0]} in "{column.title}" may have a decimal mark or a thousands '
        f'mark. Set decimal = "," or "." in {table.section}, or save the numbers without '
        "thousands marks."
    )


def _shows_decimal_comma(cell: str) -> bool:
    """Return whether a cell is like 1,5 or 1.234.567, which both imply a decimal comma."""
    return bool(_DECIMAL_COMMA.fullmatch(cell.replace(" ", ""))) or cell.count(".") > 1 == len(
        {len(group) for group in cell.split(".")[1:]} | {3}
    )


def _tidy(cell: str) -> str:
    plain = cell if cell.isascii() else unicodedata.normalize("NFKC", cell.translate(_DASHES))
    return plain.strip()


@dataclass(frozen=True)
class Degrees:
    """Parses latitudes or longitudes in decimal degrees, degrees-minutes or with seconds too.

    Example:
        >>> Degrees("NS")("52° 30' S"), Degrees("NS", packed=True)("5230.0")
        (-52.5, 52.5)
    """

    hemispheres: str
    """The letters of the positive and the negative side: "NS" or "EW"."""
    packed: bool = False
    """Whether a bare number is degrees and minutes run together, as in NMEA's 5220.5595."""
    scale: float = 1.0
    """Turns a bare number into degrees north or east: for radians, 1e-7 degrees or degrees west."""

    def __call__(self, cell: str) -> float:
        """Return the cell's signed degrees, or NaN if it has none."""
        try:
            return self._bare(float(cell))
        except ValueError:
            text = _tidy(cell).upper().replace("DEG", " ").strip("()")
        sides = [text[i] for i in {0, len(text) - 1} if text and text[i] in "NSEW"]
        if len(sides) == 1 and text.endswith("S") and "D" in text and "M" in text:
            sides = []  # as in 52d20m33s
        parts = [float(part.replace(",", ".")) for part in _PART.findall(text)]
        if (
            not 1 <= len(parts) <= 3
            or _NOT_A_COORDINATE.search(text.strip("NSEW"))
            or any(side not in self.hemispheres for side in sides)
            or any(part % 1 for part in parts[:-1])
            or any(part > 60 for part in parts[1:])
        ):
            return math.nan
        size = sum(part / 60**place for place, part in enumerate(parts))
        negative = (
            text.lstrip("NSEW ").startswith("-")
            or text.endswith("-")
            or cell.lstrip().startswith("(")
            or self.hemispheres[1] in sides
        )
        signed = -size if negative else size
        return self._bare(signed) if len(parts) == 1 else signed

    def many(self, cells: Sequence[str]) -> Array:
        """Return the signed degrees in n cells, (n,), with NaN where a cell has none."""
        plain = None if self.packed else plain_numbers(cells)
        return np.array(list(map(self, cells))) if plain is None else self.scale * plain

    def _bare(self, number: float) -> float:
        if not self.packed or not math.isfinite(number):
            return self.scale * number
        degrees, minutes = divmod(abs(number), 100.0)
        size = degrees + minutes / 60 if minutes < 60 else math.nan
        return self.scale * math.copysign(size, number)


def degrees_in(table: TextTable, latitude: Column, longitude: Column) -> tuple[Degrees, Degrees]:
    """Return the parsers of a latitude and a longitude, with their form inferred from the table.

    Raises:
        InputError: The numbers are too large for degrees, or the columns look swapped.
    """
    pair = ((latitude, "NS", 90.0), (longitude, "EW", 360.0))
    packed = any("dmm" in unit_key(column.unit) for column, _, _ in pair)
    for column, hemispheres, limit in pair:
        every = np.abs(Degrees(hemispheres, False, _scale(column)).many(table.sample(column)))
        sizes = [size for size in every.tolist() if size > 0 and not str(size).startswith("999")]
        if sizes and median(sizes) > limit:
            if median(sizes) > 100 * limit or any(size % 100 >= 60 for size in sizes):
                raise InputError(
                    f'{table.path}: "{column.title}" holds {median(sizes):.10g}, which is not in '
                    "degrees. If it is in metres, name the columns as x and y, with a --crs; "
                    'if in 1e-7 degrees, give them the unit "degE7".'
                )
            packed = True
    if packed and not any("dmm" in unit_key(c.unit) for c, _, _ in pair):
        _check_both_packed(table, latitude, longitude)
    return Degrees("NS", packed, _scale(latitude)), Degrees("EW", packed, _scale(longitude))


def _check_both_packed(table: TextTable, latitude: Column, longitude: Column) -> None:
    """Raise InputError if a latitude over 90 means swapped columns, and not the ddmm format.

    In that format some coordinate has four digits before its point. Plain degrees never do.
    """
    cells = [*table.sample(latitude), *table.sample(longitude)]
    if not any(re.search(r"\d{4}", re.split("[.,]", cell)[0]) for cell in cells):
        raise InputError(
            f'{table.path}: "{latitude.title}" is over 90 degrees. Are latitude and longitude '
            "the wrong way round?"
        )


def _scale(column: Column) -> float:
    unit = unit_key(column.unit)
    if unit in ("dege7", "1e-7deg"):
        return 1e-7
    if unit.startswith("rad"):
        return 180 / math.pi
    return -1.0 if re.fullmatch(r"(?:°|deg(?:rees)?)?_?(?:w|west|s|south)", unit) else 1.0
