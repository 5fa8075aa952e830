"""The water level at any time, from a gauge's record or a table of predictions."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.tables import units
from online_wiener.core.tables.clock import TimeColumns, choose_clock
from online_wiener.core.tables.headers import Column
from online_wiener.core.tables.numbers import numbers_in
from online_wiener.core.tables.table import TextTable
from online_wiener.core.tables.times import HOUR, Unwrapper
from online_wiener.core.text import listing
from online_wiener.core.validation import Array
from online_wiener.data.corrections import Corrections, TideFormat

CURVE_PIECES = 16
"""Straight pieces that stand for the curve between two levels. More is closer, and larger."""
LONGEST_GAP, GAP_INTERVALS = HOUR, 3.0
"""The level is unknown across a gap in the file that is longer than both these seconds and this
many of its usual intervals. More bridges longer outages, with a level that may be far off."""
LARGEST_RANGE = 20.0
"""Metres. No tide has more, so a level this far from the others is a code or in centimetres."""
WHERE = "in [corrections.tide_format]"

_NAMES = {2: ("time", "level"), 3: ("date", "time", "level")}
"""Of the columns of a file with no header."""


@dataclass(frozen=True, eq=False)
class Tide:
    """Water `levels` (n,) in metres above the datum, NaN in a gap, at `times` (n,) in seconds."""

    times: Array
    levels: Array

    def __call__(self, time: float) -> float:
        """Return the level, or NaN where the file does not tell."""
        return float(np.interp(time, self.times, self.levels, math.nan, math.nan))

    def levels_at(self, times: Array) -> Array:
        """Return the level (n,) at each of `times`, likewise."""
        return np.asarray(np.interp(times, self.times, self.levels, math.nan, math.nan))


def tide_of(corrections: Corrections | None) -> Tide | None:
    """Read the tide file of `corrections`, or return None if there is none.

    A smooth curve with no overshoot joins its levels. Raises InputError if the file has no usable
    times or levels, and OSError if it cannot be opened.
    """
    if not (corrections and corrections.tide):
        return None
    stat, layout = corrections.tide.stat(), corrections.tide_format or TideFormat()
    return _read(corrections.tide, layout.model_dump_json(), stat.st_mtime_ns, stat.st_size)


def are_dates(first: float, last: float) -> bool:
    """Return whether two times in seconds look like Unix times, and not like a clock's own."""
    return 1e8 < first <= last < 1e10


def span_in_words(first: float, last: float) -> str:
    """Return two times in seconds for a message: as dates in UTC, if they look like Unix times."""
    if not are_dates(first, last):
        return f"{first:.10g} to {last:.10g} s"
    ends = (datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M") for time in (first, last))
    return " to ".join(ends) + " UTC"


@lru_cache(maxsize=2)
def _read(path: Path, layout_as_json: str, *version: int) -> Tide:
    layout = TideFormat.model_validate_json(layout_as_json)
    table = TextTable(path, layout)
    if not table.has_header:
        if len(table.columns) not in _NAMES:
            raise InputError(f"{path} has no header. Name its columns with columns {WHERE}.")
        table = TextTable(path, layout.replace(columns=_NAMES[len(table.columns)]))
    if (clock := choose_clock(table, layout)) is None:
        raise InputError(f"{path} has no time among {table.listing()}. Name it with time {WHERE}.")
    times, levels = _levels(table, clock, layout)
    times -= HOUR * (layout.utc_offset or 0.0)
    steps = np.diff(times)
    fine = np.append(
        times[:-1, None] + steps[:, None] * np.arange(CURVE_PIECES) / CURVE_PIECES, times[-1]
    )
    from scipy.interpolate import PchipInterpolator  # slow to import, and seldom needed

    curve = PchipInterpolator(times, levels)(fine)
    is_gap = steps > max(LONGEST_GAP, GAP_INTERVALS * np.median(steps))
    curve[:-1].reshape(-1, CURVE_PIECES)[is_gap, 1:] = np.nan
    return Tide(fine, curve)


def _levels(table: TextTable, clock: TimeColumns, layout: TideFormat) -> tuple[Array, Array]:
    column = table.named(layout.value) if layout.value else _level_column(table, clock)
    read = numbers_in(table, column, layout.decimal)
    size = _size_of(read.unit, table, column)
    rows = [cells for _, cells, fault in table.rows() if not fault]
    times, levels = np.array([(clock(cells), read(cells[column.index])) for cells in rows]).T
    times = Unwrapper(clock.times.period)(times)
    is_code = np.isin(np.floor(np.abs(levels)), (99, 999, 9999, 99999)) & (size == 1.0)
    is_code &= np.abs(levels - np.median(levels[~is_code & np.isfinite(levels)])) > LARGEST_RANGE
    known = np.isfinite(times + levels) & ~is_code
    times, firsts = np.unique(times[known], return_index=True)
    levels = size * levels[known][firsts]
    if len(times) < 2:
        raise InputError(f"{table.path} needs at least two rows with a time and a water level.")
    if np.ptp(levels) > LARGEST_RANGE:
        raise InputError(
            f'{table.path}: "{column.title}" runs from {levels.min():g} to {levels.max():g} m, '
            f"which is no tide. Give its unit with units {WHERE}, or mend its wrong rows."
        )
    return times, levels


def _level_column(table: TextTable, clock: TimeColumns) -> Column:
    others = [column for column in table.usable if column not in clock.columns]
    found = table.playing("level") or others
    if len(found) != 1:
        titles = listing([column.title for column in found])
        raise InputError(f"{table.path}: the level could be any of {titles}. Set value {WHERE}.")
    return found[0]


def _size_of(unit: str, table: TextTable, column: Column) -> float:
    """Return the metres in a unit, beside which the datum may stand, as in "ft MLLW"."""
    words = [units.unit_key(word) for word in f"{unit} {column.name}".replace(",", " ").split()]
    if size := next((units.LENGTH[word] for word in words if word in units.LENGTH), None):
        return size
    if units.unit_key(unit) in units.KNOWN:
        raise InputError(f'{table.path}: "{column.title}" is no length. Set value {WHERE}.')
    return 1.0
