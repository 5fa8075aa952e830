"""Parses dates and times in their usual spellings into seconds.

A stamp with a date becomes seconds since 1970, and is UTC unless it has an offset. A stamp with no
date becomes seconds since its clock's own zero.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from statistics import median

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.tables.keys import TableKeys
from online_wiener.core.validation import Array

DAY = 86400.0
HOUR = 3600.0
SPREADSHEET_EPOCH = 25569.0
"""1970-01-01 in a spreadsheet's days."""
MATLAB_EPOCH = 719529.0
"""1970-01-01 as a MATLAB datenum."""

_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,3}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?\s*(?:([ap])\.?m\b\.?)?"
    r"\s*(?:z\b|utc|gmt)?\s*(?:([-+])(\d\d):?(\d\d)?(?!\d))?",
    re.IGNORECASE,
)
_DOTTED_CLOCK = re.compile(r"(?<=[ T_])(\d\d?)[.-](\d\d)[.-](\d\d)(?=$|[.,]\d+$)")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[T_ -]?([0-2]\d)([0-5]\d)([0-6]\d(?:\.\d+)?)Z?")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.])\s?(\d\d?)\2\s?(\d{1,4})\.?")
_ISO_LINES = re.compile(r"(?:[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?Z?\n)++", re.ASCII)
_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Times:
    """Parses the time stamps of one file, which all have one form. `recognise` infers that form."""

    kind: str
    """One of "number", "hhmmss", "text" (a spelled date or time) and "format" (by `layout`)."""
    description: str
    """The form in words, as it is shown to the user."""
    per_second: float = 1.0
    """For a number, the seconds are number / per_second + offset."""
    offset: float = 0.0
    day_first: bool = False
    """Whether 01/02/2025 is in February."""
    minutes_first: bool = False
    """Whether 12:34 is minutes and seconds, rather than hours and minutes."""
    period: float = 0.0
    """The seconds after which a clock with no date wraps around to zero, or 0 if it never does."""
    layout: str = ""
    """A format for `datetime.strptime`."""

    def __call__(self, text: str) -> float:
        """Return the stamp in seconds, or NaN if there is none."""
        try:
            if self.kind == "number":
                return _number(text) / self.per_second + self.offset
            if self.kind == "text":
                return self._spelled(text)
            if self.kind == "format":
                moment = datetime.strptime(text.strip(), self.layout)
                return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
            hours, rest = divmod(_number(text), 10000)
            return HOUR * hours + 60 * (rest // 100) + rest % 100
        except (ValueError, OverflowError, re.error):
            return math.nan

    def _spelled(self, text: str) -> float:
        day, clock = split_stamp(text)
        if clock is None:
            return day_start(day, self.day_first)
        first, second, third, fraction, half, sign, zone_hours, zone_minutes = clock.groups()
        hours, minutes, seconds = int(first), int(second), int(third or 0)
        if third is None and self.minutes_first:
            hours, minutes, seconds = 0, hours, minutes
        if half:
            hours = hours % 12 + (12 if half in "pP" else 0)
        if (minutes > 59 and not self.minutes_first) or seconds > 60 or (day and hours > 24):
            return math.nan
        whole = HOUR * hours + 60 * minutes + seconds
        if sign:
            whole -= int(sign + "1") * (HOUR * int(zone_hours) + 60 * int(zone_minutes or 0))
        if day or not self.period:
            whole += day_start(day, self.day_first)
        return whole + float("0." + fraction) if fraction else whole


class Unwrapper:
    """Makes a clock with no date count on where it wraps around, as at midnight.

    `period` is in seconds, and 0 leaves all times as they are. `turns` counts the wraps so far.
    """

    def __init__(self, period: float) -> None:
        self._period, self._last, self.turns = period, math.nan, 0

    def __call__(self, times: Array) -> Array:
        """Return the next `times`, (n,), as seconds from the start of the first period."""
        if not (self._period and (self.turns or (times <= self._period + 1).any())):
            return times
        # A clock that has not wrapped, and never falls by half a period, needs no loop.
        within = np.append(self._last, times[(times >= 0.0) & (times <= self._period + 1)])
        if not (self.turns or (np.diff(within) < -self._period / 2).any()):
            self._last = float(within[-1])
            return times
        return np.array(list(map(self._unwrapped, times.tolist())))

    def _unwrapped(self, time: float) -> float:
        period, last = self._period, self._last
        if 0.0 <= time <= period + 1:
            if time < last - period / 2:
                self.turns += 1
            elif self.turns and time > last + 0.98 * period:  # a straggler from before midnight
                return time + (self.turns - 1) * period
            self._last = time
        return time + self.turns * period


def iso_seconds(cells: Sequence[str]) -> Array | None:
    """Parse cells quickly if all are plain ISO 8601 stamps in UTC. Otherwise return None."""
    text = "\n".join(cells) + "\n"
    if not _ISO_LINES.fullmatch(text):
        return None
    try:
        stamps = np.array(text.replace("Z", "").splitlines(), "datetime64[us]")
    except ValueError:
        return None
    return stamps.astype(np.int64) / 1e6


def split_stamp(text: str) -> tuple[str, re.Match[str] | None]:
    """Split a stamp into its date, as text, and the match of its time of day, if it has one."""
    text = text.strip()
    if ":" not in text:
        if compact := _COMPACT.fullmatch(text):
            text = "{} {}:{}:{}".format(*compact.groups())
        else:
            text = _DOTTED_CLOCK.sub(r"\1:\2:\3", text)
    clock = _CLOCK.search(text)
    if clock is None:
        return text, None
    return (text[: clock.start()].rstrip("T_ ,-") + " " + text[clock.end() :]).strip(), clock


@lru_cache(maxsize=256)
def day_start(text: str, day_first: bool) -> float:
    """Return the seconds from 1970 to the start of a date, or NaN if `text` is no whole date."""
    if len(text) == 5 and text.isdecimal():
        return DAY * (int(text) - SPREADSHEET_EPOCH)
    try:
        if found := _NUMERIC_DATE.fullmatch(text):
            a, b, c = int(found[1]), int(found[3]), int(found[4])
            year, month, day = (a, b, c) if a > 31 else (c, b, a) if day_first else (c, a, b)
            moment = date(year + (0 if year > 99 else 2000 if year < 70 else 1900), month, day)
        else:
            moment = _spelled_date(text, day_first)
    except (ValueError, OverflowError, ArithmeticError):
        return math.nan
    return DAY * (moment.toordinal() - _EPOCH_ORDINAL)


def _spelled_date(text: str, day_first: bool) -> date:
    from dateutil import parser  # slow to load, and few logs spell their dates

    if len(text) > 60:
        raise ValueError(text)
    day_first = day_first and not re.match(r"\d{4}(?!\d)|\d{8}", text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a zone's name, which is the same on every row
        # Under two different defaults, a date that lacks a part comes out in two ways.
        one, other = (
            parser.parse(text, default=default, dayfirst=day_first, ignoretz=True).date()
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
    if one != other:
        raise ValueError(text)
    return one


def recognise(cells: list[str], unit: float | None = None, hint: str = "") -> Times | None:
    """Infer the form of a file's time stamps from the first of them.

    Args:
        cells: The stamps, as text.
        unit: The seconds in one unit of a numeric stamp, if the header states it.
        hint: The header's unit or name, which may say "hhmmss", "mm:ss" or "date".

    Returns:
        The parser, or None if most cells are no time.

    Example:
        >>> cells = ["1700000000000", "1700000000500"]
        >>> times = recognise(cells)
        >>> times.description, times(cells[1])
        ('epoch ms', 1700000000.5)
    """
    numbers = [n for n in map(Times("number", ""), cells) if math.isfinite(n)]
    compact = 2 * sum(bool(_COMPACT.fullmatch(cell)) for cell in cells) > len(cells)
    if 2 * len(numbers) > len(cells) and not (compact and unit is None):
        return _numeric(numbers, unit, hint)
    stamps = [split_stamp(cell) for cell in cells]
    clocks = [clock for _, clock in stamps if clock]
    if 2 * len(clocks) <= len(cells):
        return None
    if 2 * sum(bool(day) for day, clock in stamps if clock) > len(clocks):
        return Times("text", "date and time")
    if all(clock[3] is None for clock in clocks):
        if hint.startswith("mm:ss") or any(c[4] or int(c[1]) > 24 for c in clocks):
            return Times("text", "minutes and seconds", minutes_first=True, period=HOUR)
        return Times("text", "hours and minutes", period=DAY)
    return Times("text", "time of day", period=DAY)


def _numeric(numbers: list[float], unit: float | None, hint: str) -> Times:
    """Infer what numeric stamps count (hhmmss, days or a part of a second) from size and step."""
    size = abs(median(numbers))
    steps = [b - a for a, b in pairwise(numbers) if b > a]
    step = median(steps) if steps else 1.0
    if unit is None and ("hhmmss" in hint or _skips_like_a_clock(numbers, step)):
        return Times("hhmmss", "hhmmss", period=DAY)
    for epoch in (SPREADSHEET_EPOCH, MATLAB_EPOCH):
        # A second is 1.2e-5 days, and no log of this kind has rows that are so few seconds apart.
        is_likely = unit is None and step < (1.0 if "date" in hint else 8e-4)
        if epoch < size < epoch + 50000 and (unit == DAY or is_likely):
            return Times("number", "days", 1 / DAY, -epoch * DAY)
    if unit is not None and unit != 1.0:
        return Times("number", f"units of {unit:g} s", round(1 / unit) if unit < 1 else 1 / unit)
    for name, per_second in (("ns", 10**9), ("µs", 10**6), ("ms", 10**3)):
        if size > 1e8 * per_second:
            return Times("number", f"epoch {name}", per_second)
    return Times("number", "seconds")


def _skips_like_a_clock(numbers: list[float], step: float) -> bool:
    """Whether the numbers go ...58, 59, 100, 101, as hhmmss does at each minute."""
    if step > 10 or not all(0 <= n < 240000 and n % 100 < 60 and n % 1e4 < 6000 for n in numbers):
        return False
    turns = [b % 100 + 60 - a % 100 for a, b in pairwise(numbers) if a // 100 != b // 100]
    return bool(turns) and max(turns) <= 2 * step and (numbers[0] >= 100 or len(turns) > 1)


def with_day_order(
    times: Times, stamps: Callable[[], Iterable[str]], path: Path, options: TableKeys
) -> Times:
    """Return `times`, knowing whether the day or the month comes first in dates like 01/02/2025.

    `options.day_first` decides if it is set. Otherwise the file's stamps do, which `stamps` yields
    afresh at each call.

    Raises:
        InputError: The stamps fit both orders, and the order changes the time between them.
    """
    if times.kind != "text" or times.period:
        return times
    if options.day_first is not None:
        return replace(times, day_first=options.day_first)
    if settled := _infer_day_order(times, stamps()):
        return settled
    raise InputError(
        f'{path}: in "{next(iter(stamps()))}" day and month cannot be told apart, and the date '
        f"changes within the file. Set day_first = true or false in {options.section}."
    )


def _infer_day_order(times: Times, stamps: Iterable[str]) -> Times | None:
    """Infer the order of day and month. Return None if it matters and cannot be inferred.

    An order is ruled out if it makes a date invalid, or makes time jump where the date changes.
    Dates with dots have the day first. The order does not change the map while the date stays the
    same.
    """
    orders = [replace(times, day_first=False), replace(times, day_first=True)]
    dotted = open_question = seen = False
    for before, text, day in _date_changes(stamps):
        found = _NUMERIC_DATE.fullmatch(day)
        if not found or int(found[1]) > 31:
            if math.isfinite(times(text)):
                return times
            continue
        valid = [order for order in orders if math.isfinite(order(text))]
        if len(valid) == 2 and before:
            steps = [abs(order(text) - order(before)) for order in orders]
            valid = [o for o, step in zip(orders, steps, strict=True) if step < DAY / 2]
            open_question = open_question or steps[0] != steps[1]
        if len(valid) == 1:
            return valid[0]
        dotted, seen = found[2] == ".", True
    if dotted or not seen:
        return orders[dotted]
    if open_question:
        return None
    note = "day and month cannot be told apart, which does not change the map: month first"
    return replace(times, description=f"{times.description}; {note}")


def _date_changes(stamps: Iterable[str]) -> Iterator[tuple[str, str, str]]:
    """Yield the stamp before each change of date, the stamp after it, and the new date."""
    before = last_day = ""
    for text in stamps:
        day, clock = split_stamp(text)
        if clock and day:
            if day != last_day:
                yield before, text, day
            before, last_day = text, day


def _number(text: str) -> float:
    if len(text) > 15 and text.isdecimal():
        return int(text)  # nanoseconds have more digits than a float
    try:
        return float(text)
    except ValueError:
        if text.count(",") > 1 or ("," in text and "." in text):
            grouping = "." if text.rfind(",") > text.rfind(".") >= 0 else ","
            text = text.replace(grouping, "")
        return float(text.replace(",", ".").replace("−", "-").strip().removesuffix("s"))
