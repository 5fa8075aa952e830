"""Reads the times of a file's points, and judges whether they are those of a vehicle under way."""

from pathlib import Path

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.tables.times import DAY, Times, Unwrapper, recognise, with_day_order
from online_wiener.core.tables.units import TIME, unit_key
from online_wiener.core.text import listing
from online_wiener.core.validation import Array
from online_wiener.sensors.keys import LogKeys
from replay.readers.soundings.cloud import Cloud, Property

STAMPS_INSPECTED = 200
"""The first stamps, from which their form is inferred. More outvote a longer run of bad ones."""
LONGEST_TRACK_STEP = 60.0
"""Seconds, unless [log] sets `gap`. Points that are usually farther apart were marked one by one,
so their times are ignored. With more, each such point may become a leg of its own."""
MOST_PER_STAMP = 100
"""If more points than this share a stamp on average, it dates a file or a day, and is ignored. With
fewer, a fast sounder with a coarse clock would lose its times."""


def read_times(path: Path, cloud: Cloud, options: LogKeys) -> tuple[Array | None, str]:
    """Return each point's time in seconds, (n,), and a description of the clock for the user.

    A point with no time gets NaN. If there is no usable clock, return None and the reason.

    Raises:
        InputError: The time that the options name is missing or unreadable, or a date is ambiguous.
    """
    candidates = _candidates(path, cloud, options)
    reason = "none"
    for each in candidates:
        found = _read(path, cloud, each, options)
        if found is None:
            example = next(filter(None, each.texts), "")[:40]
            if options.time:
                raise InputError(
                    f'{path}: "{each.path}" holds "{example}", which is no time that is known '
                    "here. Set time_format in [log]."
                )
            reason = f'"{example}" is no time that is known here'
            continue
        seconds, description = found
        if not (reason := _why_no_clock(seconds, options.gap or LONGEST_TRACK_STEP)):
            return seconds, f'"{each.path}", {description}'
    return None, reason


def _candidates(path: Path, cloud: Cloud, options: LogKeys) -> list[Property]:
    if not options.time:
        found = [each for each in cloud.properties.values() if each.is_time and any(each.texts)]
        return sorted(found, key=lambda p: (not p.plays("time"), p.column.rank("time") or 0))
    if named := cloud.named(options.time):
        return [named]
    raise InputError(
        f'{path} has no time "{options.time}". Choose from {listing(list(cloud.properties))}.'
    )


def _read(path: Path, cloud: Cloud, clock: Property, options: LogKeys) -> tuple[Array, str] | None:
    texts, unit = clock.texts, unit_key(clock.column.unit)
    times = recognise(
        [t for t in texts if t][:STAMPS_INSPECTED], TIME.get(unit), unit or clock.column.key
    )
    dates = (each for each in cloud.properties.values() if each.plays("date") and each is not clock)
    date = cloud.named(options.date) if options.date else next(dates, None)
    if options.time_format:
        times = Times("format", options.time_format, layout=options.time_format)
    elif times and times.kind == "text" and times.period == DAY and date:
        days = dict(zip(date.rows, date.texts, strict=True))
        texts = [f"{days.get(row, '')} {text}" for row, text in zip(clock.rows, texts, strict=True)]
        times = Times("text", "date and time")
    if times is None:
        return None
    times = with_day_order(times, lambda: texts, path, options)
    seconds = np.full(len(cloud), np.nan)
    seconds[clock.rows] = Unwrapper(times.period)(np.array(list(map(times, texts))))
    return seconds, times.description


def _why_no_clock(seconds: Array, longest_step: float) -> str:
    known = seconds[np.isfinite(seconds)]
    steps = np.diff(np.unique(known))
    if 2 * len(known) <= len(seconds):
        return "most points have none"
    if not len(steps) or len(known) > MOST_PER_STAMP * (len(steps) + 1):
        return "the points share their stamps"
    if np.median(steps) > longest_step:
        return f"the points are over {longest_step:g} s apart"
    return ""
