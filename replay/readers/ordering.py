"""Readings put in order of time, with one for each instant."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from heapq import heappop, heappush

from online_wiener.core.errors import InputError
from replay.readers.options import LogOptions
from replay.readers.readings import Reading, Source, Tally

REORDER_WINDOW = 5.0
"""Seconds."""
REORDER_COUNT = 8
"""A slow log's readings are put in place across this many others, whatever the seconds."""
WILD_JUMP = 30.0
"""Seconds. A lone stamp this far from two neighbours that agree with each other is wrong."""
WILD_RATIO = 20.0
CLOCK_CHANGE_COUNT = 5
"""This many late readings in a row mean that the clock was set back."""
MOST_HELD = 100_000
"""Readings that may wait in the window, or share one stamp."""

_QUANTITIES = ("value", "fix", "pose", "velocity", "body", "yaw")


def in_order(
    readings: Iterable[Reading], source: Source, options: LogOptions, tally: Tally
) -> Iterator[Reading]:
    """Yield readings whose times rise strictly, except at one that `restarts`."""
    ordered = _sorted(_without_wild_stamps(readings, tally), source, options, tally)
    return _one_per_instant(ordered, source, tally)


def _without_wild_stamps(readings: Iterable[Reading], tally: Tally) -> Iterator[Reading]:
    stream = iter(readings)
    current = next(stream, None)
    if current is None:
        return
    before = current.time
    for following in stream:
        jump = abs(current.time - before)
        if jump > WILD_JUMP and jump > WILD_RATIO * abs(following.time - before) > 0.0:
            tally.skipped["time: far from its neighbours"] += 1
        else:
            before = current.time
            yield current
        current = following
    yield current


def _sorted(
    readings: Iterable[Reading], source: Source, options: LogOptions, tally: Tally
) -> Iterator[Reading]:
    window = REORDER_WINDOW if options.reorder_window is None else options.reorder_window
    heap: list[tuple[float, int, Reading]] = []
    late: list[Reading] = []
    latest: dict[str, float] = {}
    newest = released = -math.inf
    for index, reading in enumerate(readings):
        time = reading.time
        if time < newest - window and (time < released or _before_all(time, heap, window)):
            late.append(reading)
            if len(late) < CLOCK_CHANGE_COUNT:
                continue
            _allow_clock_change(source, options, late[0], newest, tally)
            yield from (entry[2] for entry in sorted(heap))
            late.sort(key=lambda each: each.time)
            late[0].restarts = True
            yield from late
            newest = released = late[-1].time
            heap, late, latest = [], [], {}
            continue
        if late:
            tally.skipped["time: too late to put in order"] += len(late)
            late = []
        if time < released:
            tally.skipped["time: too late to put in order"] += 1
            continue
        if time < latest.get(reading.channel, time):
            tally.mended["time: out of order"] += 1
        else:
            latest[reading.channel] = time
            newest = max(newest, time)
        heappush(heap, (time, index, reading))
        while len(heap) > REORDER_COUNT and (heap[0][0] < newest - window or len(heap) > MOST_HELD):
            released, _, oldest = heappop(heap)
            yield oldest
    if late:
        tally.skipped["time: too late to put in order"] += len(late)
    yield from (entry[2] for entry in sorted(heap))


def _before_all(time: float, heap: list[tuple[float, int, Reading]], window: float) -> bool:
    """Whether `time` is well before a file's first readings, none of which is released yet."""
    return len(heap) > 1 and time < heap[0][0] - max(window, max(heap)[0] - heap[0][0])


def _allow_clock_change(
    source: Source, options: LogOptions, first: Reading, newest: float, tally: Tally
) -> None:
    if options.clock_change != "new_leg":
        raise InputError(
            f"{source.path} {source.place_name} {first.place}: time goes back "
            f"{newest - first.time:.6g} s (a clock change, or rows that are not sorted by time?). "
            'Sort the file, split it there, or set clock_change = "new_leg" in [log].'
        )
    tally.mended["time: clock set back, so a new leg"] += 1


def _one_per_instant(
    readings: Iterable[Reading], source: Source, tally: Tally
) -> Iterator[Reading]:
    stream = iter(readings)
    first = next(stream, None)
    if first is None:
        return
    group, step = [first], math.inf
    for reading in stream:
        span = reading.time - group[0].time
        if span == 0.0 and not reading.restarts:
            group.append(reading)
            if len(group) > MOST_HELD:
                raise InputError(
                    f"{source.path} {source.place_name} {reading.place}: time has stood still for "
                    f"{MOST_HELD:,} readings. Choose another time or clock in [log]."
                )
            continue
        if reading.restarts:
            span = math.inf
        if len(group) == 1:
            yield group[0]
        else:
            # A gap may follow, and the repeats belong on this side of it.
            yield from _spread(group, min(span, len(group) * step), tally)
        group, step = [reading], span
    yield from _spread(group, step, tally)


def _spread(group: list[Reading], span: float, tally: Tally) -> Iterator[Reading]:
    """Merge the readings of one stamp, and space those that repeat it evenly over `span`.

    A stamp repeats when the clock is coarser than the sensor, so the readings came one by one.
    """
    start = group[0].time
    span = span if math.isfinite(span) else 1.0
    runs: dict[str, list[Reading]] = {}
    for reading in group:
        run = runs.setdefault(reading.channel, [])
        if not run:
            run.append(reading)
        elif not _overlap(run[-1], reading):
            _merge(run[-1], reading)
        elif replace(reading, place=run[-1].place) == run[-1]:
            tally.skipped["duplicate"] += 1
        else:
            tally.mended["time: repeated"] += 1
            run.append(reading)
    instants: dict[float, Reading] = {}
    for run in runs.values():
        for index, reading in enumerate(run):
            reading.time = start + span * index / len(run)
            if (merged := instants.setdefault(reading.time, reading)) is not reading:
                _merge(merged, reading)
    for time in sorted(instants):
        yield instants[time]


def _overlap(a: Reading, b: Reading) -> bool:
    return any(getattr(a, q) is not None and getattr(b, q) is not None for q in _QUANTITIES)


def _merge(into: Reading, other: Reading) -> None:
    for name in (*_QUANTITIES, "fix_std"):
        if (quantity := getattr(other, name)) is not None:
            setattr(into, name, quantity)
