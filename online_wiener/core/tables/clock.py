"""Chooses the columns of a table that hold the time, and reads them as seconds."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.tables import units
from online_wiener.core.tables.headers import Column
from online_wiener.core.tables.keys import TableKeys
from online_wiener.core.tables.numbers import Numbers, numbers_in, plain_numbers
from online_wiener.core.tables.table import TextTable
from online_wiener.core.tables.times import (
    DAY,
    HOUR,
    Times,
    iso_seconds,
    recognise,
    with_day_order,
)
from online_wiener.core.validation import Array

_WITH_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[.,'\s]\d{3})+(?:[.,]\d+)?")


@dataclass(frozen=True)
class TimeColumns:
    """Reads the time stamp of a row, which may be spread over a date, a time and nanoseconds."""

    times: Times
    """The parser of the stamp's text."""
    time: Column
    date: Column | None = None
    nanoseconds: Column | None = None
    grouped: Numbers | None = None
    """The parser of a numeric stamp that has thousands marks, as in 1,234.5."""

    def __call__(self, cells: Sequence[str]) -> float:
        """Return the time of one row in seconds, or NaN if it has none."""
        seconds = self.times(self.text(cells))
        if self.nanoseconds:
            seconds += Times("number", "", 1e9)(cells[self.nanoseconds.index])
        return seconds

    def many(self, columns: Sequence[Sequence[str]]) -> Array:
        """Return the times of n rows in seconds, (n,), from their cells given column by column."""
        cells, times = columns[self.time.index], self.times
        if times.kind == "number" and times.per_second < 1e9 and len(self.columns) == 1:
            if not self.grouped and (numbers := plain_numbers(cells)) is not None:
                return numbers / times.per_second + times.offset
        elif times.kind == "text" and not self.date and (seconds := iso_seconds(cells)) is not None:
            return seconds
        return np.array([self(row) for row in zip(*columns, strict=True)])

    @property
    def columns(self) -> list[Column]:
        """The columns that make up the stamp."""
        return [column for column in (self.date, self.time, self.nanoseconds) if column]

    @property
    def period(self) -> float:
        """The seconds after which the clock may wrap around to zero, as at midnight, or 0."""
        return self.times.period or (DAY if self.times.description == "seconds" else 0.0)

    def text(self, cells: Sequence[str]) -> str:
        """Return a row's stamp as one text, with its date first if that has a column of its own."""
        time = cells[self.time.index].strip()
        if self.grouped:
            return repr(self.grouped(time))
        return f"{cells[self.date.index].strip()} {time}" if self.date else time


def choose_clock(table: TextTable, options: TableKeys) -> TimeColumns | None:
    """Return the clock in the column that `options` names, or else in the likeliest one.

    None means that the table has no time.

    Raises:
        InputError: The time column cannot be parsed, or the order of day and month is ambiguous.
    """
    if options.time:
        columns = [table.named(options.time)]
    else:
        named = [column for column in table.usable if column.rank("time") is not None]
        columns = named or table.playing("date") or _with_stamps(table)
    clocks = [clock for column in columns if (clock := _clock(table, column, options))]
    if not (clocks or options.time or table.playing("time")):
        return None
    if not clocks:
        example = next(table.cells(columns[0]), "")
        raise InputError(
            f'{table.path}: "{columns[0].title}" holds "{example}", which is no time that is '
            "known here. Set time_format."
        )
    # A clock that has lost its hour, or one that stands still, is the last resort.
    clock = min(
        clocks,
        key=lambda clock: (
            len(set(table.cells(clock.time))) == 1,
            clock.times.period == HOUR,
            clock.time.rank("time") or 0,
        ),
    )

    def stamps() -> Iterator[str]:
        return (clock.text(cells) for _, cells, fault in table.rows() if not fault)

    return replace(clock, times=with_day_order(clock.times, stamps, table.path, options))


def _with_stamps(table: TextTable) -> list[Column]:
    """Return the columns whose cells look like dates or times of day, whatever their titles."""
    found = ((column, recognise(table.sample(column))) for column in table.usable)
    return [column for column, times in found if times and times.kind == "text"]


def _clock(table: TextTable, column: Column, options: TableKeys) -> TimeColumns | None:
    """Return the clock that `column` gives, with the nearest date column, or None."""
    dates = [table.named(options.date)] if options.date else table.playing("date")
    dates = [date for date in dates if date != column and any(table.cells(date))]
    date = min(dates, key=lambda date: abs(date.index - column.index), default=None)
    if options.time_format:
        times = Times("format", options.time_format, layout=options.time_format)
        return TimeColumns(times, column, date if options.date else None)
    unit = units.unit_key(column.unit)
    size = units.TIME.get(unit) or units.TIME.get(column.key.removeprefix("time"))
    cells, grouped = table.sample(column), None
    if any(map(_WITH_THOUSANDS.fullmatch, cells)):
        grouped = numbers_in(table, column, options.decimal)
        cells = [repr(grouped(cell)) for cell in cells]
    found = recognise(cells, size, unit or column.key)
    if found is None:
        return None
    if found.kind == "text" and found.period == DAY and date:
        return TimeColumns(Times("text", "date and time"), column, date)
    fraction = table.playing("nanoseconds") if found.description == "seconds" else []
    return TimeColumns(found, column, None, fraction[0] if fraction else None, grouped)
