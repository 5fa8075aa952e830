"""Puts readings in order of time, and merges them into one for each instant.

There are three stages. The first drops a stamp that is far from both its neighbours. The second
sorts within a window, and detects a clock that was set back. The third drops exact copies, and
spreads the readings that repeat a stamp over the time until the next one.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.sensors.blocks import (
    MOST_READINGS_HELD,
    QUANTITIES,
    Block,
    blank,
    has,
    joined,
    picked,
    without,
    without_followers,
)
from online_wiener.sensors.readings import Decoder, FaultCounts

REORDER_WINDOW = 5.0
"""Seconds by which a reading may be late and still be sorted in, unless [log] sets it. A wider
window saves later readings, but takes a clock that is set back by less for mere disorder."""
REORDER_COUNT = 8
"""A reading is also sorted in if at most this many have overtaken it, however late it is, which
helps a slow log. It trades off like REORDER_WINDOW."""
WILD_JUMP = 30.0
"""Seconds. A stamp is an outlier if it is this far from the one before it, and also WILD_JUMP_RATIO
times as far as its two neighbours are from each other. Lower limits catch smaller errors, but drop
readings that could have been sorted in."""
WILD_JUMP_RATIO = 20.0
"""See WILD_JUMP. It protects a slow log, whose steps are all long."""
CLOCK_CHANGE_COUNT = 5
"""This many readings in a row that are too late mean that the clock was set back. With fewer, a
burst of bad stamps stops the run; with more, a short stretch on another clock is dropped."""

_COMPANIONS = {"value": ("fault", "quality"), "fix": ("fix_std",)}
"""The fields that describe a quantity, and move with it when readings are merged."""


def in_order(blocks: Iterable[Block], source: Decoder, tally: FaultCounts) -> Iterator[Block]:
    """Yield the readings with strictly rising times, except where one `restarts` the clock.

    What is dropped, sorted or spread is counted in `tally`.

    Raises:
        InputError: Time stands still, or goes back for good and `clock_change` does not allow it.
    """
    return _one_per_instant(_sorted(_without_wild_stamps(blocks, tally), source, tally), tally)


def check_time_passes(source: Decoder, rows: Block, count: int) -> None:
    """Raise InputError if `count`, the readings that share the stamp of `rows`, is too many."""
    if count > MOST_READINGS_HELD:
        raise InputError(
            f"{_place(source, rows[0])}: time has stood still for {MOST_READINGS_HELD:,} "
            "readings. Choose another time or clock in [log]."
        )


def _without_wild_stamps(blocks: Iterable[Block], tally: FaultCounts) -> Iterator[Block]:
    held, before = blank(0), math.nan
    for block in blocks:
        rows = joined(held, block)
        if len(rows) > 1:
            time = rows["time"]
            previous = np.append(before, time[:-2])
            jump, across = np.abs(time[:-1] - previous), np.abs(time[1:] - previous)
            wild = (jump > WILD_JUMP) & (jump > WILD_JUMP_RATIO * across) & (across > 0.0)
            wild = without_followers(wild & ~rows["restarts"][:-1])
            tally.skip("time: far from its neighbours", wild)
            before = previous[-1] if wild[-1] else time[-2]
            yield without(rows[:-1], wild)
        held = rows[-1:]
    yield held


class _Sorter:
    """Sorts the readings of one clock. It holds each back until no earlier one can be expected.

    With `restarts`, the first reading that it releases is marked as the start of a new leg.
    """

    def __init__(self, window: float, tally: FaultCounts, restarts: bool) -> None:
        self._window, self._tally, self._restarts = window, tally, restarts
        self._waiting, self._first = blank(0), math.nan
        self._newest = np.full(REORDER_COUNT + 1, -math.inf)
        """The latest times so far, in falling order."""
        self._by_channel: dict[int, float] = {}

    @property
    def newest(self) -> float:
        return float(self._newest[0])

    def late(self, time: Array) -> Mask:
        """Return which of the next readings come too late to be put in place."""
        if self._rises(time):
            return np.zeros(len(time), dtype=bool)
        newest, *_, oldest = self._ranked(time)[:, :-1]
        # Among the first few, only one that is well before them all is late.
        first = time[0] if math.isnan(self._first) else self._first
        well_before = first - np.maximum(newest - first, self._window)
        oldest = np.where(np.isinf(oldest), well_before, oldest)
        return np.asarray(time < np.minimum(newest - self._window, oldest))

    def _rises(self, time: Array) -> bool:
        """Return whether the next readings are in order, and follow all the earlier ones."""
        return bool((np.diff(time, prepend=self.newest) >= 0.0).all())

    def _ranked(self, time: Array) -> Array:
        """Return `_newest` before each of the next readings, and after the last."""
        ranks = []
        for start in self._newest:
            ranks.append(np.maximum.accumulate(np.append(start, time)))
            time = np.minimum(time, ranks[-1][:-1])  # what is left for the next rank
        return np.array(ranks)

    def take(self, rows: Block, late: Mask) -> None:
        """Add readings, but drop those that are marked as `late`."""
        if len(rows) and math.isnan(self._first):
            self._first = rows["time"][0]
        self._newest = np.sort(np.append(self._newest, rows["time"]))[: -REORDER_COUNT - 2 : -1]
        self._tally.skip("time: too late to put in order", late)
        rows = without(rows, late)
        for channel in np.flatnonzero(np.bincount(rows["channel"])).tolist():
            time = rows["time"][rows["channel"] == channel]
            latest = np.maximum.accumulate(np.append(self._by_channel.get(channel, -np.inf), time))
            self._tally.mend("time: out of order", time < latest[1:])
            self._by_channel[channel] = latest[-1]
        self._waiting = joined(self._waiting, rows)

    def finish(self, late: Block) -> Block:
        """Return all that is held, and drop the `late` readings, too few to be another clock."""
        self.take(late, np.ones(len(late), dtype=bool))
        return self.release(everything=True)

    def release(self, *, everything: bool = False) -> Block:
        """Return, in order, the held readings that nothing can precede any more."""
        rows = self._waiting
        if (np.diff(rows["time"]) < 0.0).any():
            rows = picked(rows, rows["time"].argsort(kind="stable"))
        bound = math.inf if everything else min(self.newest - self._window, self._newest[-1])
        count = int(rows["time"].searchsorted(bound))
        self._waiting = joined(rows[count:])
        if count and self._restarts:
            rows["restarts"][0], self._restarts = True, False
        return rows[:count]


def _sorted(blocks: Iterable[Block], source: Decoder, tally: FaultCounts) -> Iterator[Block]:
    """Yield sorted blocks. The readings of one stamp are always in the same block."""
    given = source.options.reorder_window
    window = REORDER_WINDOW if given is None else given
    sorter, rows, still, last = _Sorter(window, tally, False), blank(0), 0, math.nan
    parts = (np.split(block, np.flatnonzero(block["restarts"])) for block in blocks)
    for block in filter(len, chain.from_iterable(parts)):
        if block["restarts"][0]:
            yield sorter.finish(rows)
            sorter, rows, block["restarts"][0] = _Sorter(window, tally, True), blank(0), False
        still = still + len(block) if (block["time"] == last).all() else 0
        check_time_passes(source, block, still)
        rows, last = joined(rows, block) if len(rows) else block, block["time"][-1]
        while True:
            late = sorter.late(rows["time"])
            start, length = _first_long_run(late)
            sorter.take(rows[:start], late[:start])
            rows = rows[start:]
            if length < CLOCK_CHANGE_COUNT:
                break
            _allow_clock_change(source, rows[0], sorter.newest, tally)
            yield sorter.finish(rows[:0])
            sorter = _Sorter(window, tally, True)
        yield sorter.release()
    yield sorter.finish(rows)


def _first_long_run(late: Mask) -> tuple[int, int]:
    """Return the start and length of the first run of late readings that may be a change of clock.

    That is a long run, or one at the end, which the next block may continue.
    """
    starts, ends = np.flatnonzero(np.diff(late, prepend=False, append=False)).reshape(-1, 2).T
    found = np.flatnonzero((ends - starts >= CLOCK_CHANGE_COUNT) | (ends == len(late)))
    return next(((int(starts[i]), int(ends[i] - starts[i])) for i in found), (len(late), 0))


def _place(source: Decoder, reading: np.void) -> str:
    return f"{source.name} {source.place_name} {reading['place']}"


def _allow_clock_change(source: Decoder, first: np.void, newest: float, tally: FaultCounts) -> None:
    if source.options.clock_change != "new_leg":
        raise InputError(
            f"{_place(source, first)}: time goes back {newest - first['time']:.6g} s (a clock "
            "change, or rows that are not sorted by time?). "
            'Sort the file, split it there, or set clock_change = "new_leg" in [log].'
        )
    tally.mend("time: clock set back, so a new leg", 1)


def _one_per_instant(blocks: Iterable[Block], tally: FaultCounts) -> Iterator[Block]:
    instants = Instants(tally)
    yield from filter(len, map(instants.take, blocks))
    yield from filter(len, [instants.finish()])


class Instants:
    """Makes one reading for each instant of sorted ones. It holds back those of the last stamp."""

    def __init__(self, tally: FaultCounts) -> None:
        self._tally, self._held, self._step = tally, blank(0), math.inf

    def take(self, block: Block) -> Block:
        """Take the next readings, and return those of each stamp that has been followed."""
        if not len(block):
            return block
        rows = joined(self._held, block)
        is_first = (np.diff(rows["time"], prepend=np.nan) != 0.0) | rows["restarts"]
        firsts = np.flatnonzero(is_first)
        steps = np.where(rows["restarts"][firsts[1:]], np.inf, np.diff(rows["time"][firsts]))
        # A gap may follow, and the repeats belong on this side of it.
        spans = np.minimum(steps, np.diff(firsts) * np.append(self._step, steps[:-1]))
        end = firsts[-1]
        self._held, self._step = joined(rows[end:]), np.append(self._step, steps)[-1]
        return _spread(rows[:end], np.cumsum(is_first[:end]) - 1, spans, self._tally)

    def finish(self) -> Block:
        """Return the readings that are held, as if the next stamp came after the usual step."""
        rows, self._held = self._held, blank(0)
        spans = np.full(min(len(rows), 1), self._step)
        return _spread(rows, np.zeros(len(rows), dtype=np.intp), spans, self._tally)


def _spread(rows: Block, stamps: Indices, spans: Array, tally: FaultCounts) -> Block:
    """Space the readings that repeat a stamp evenly over its span, and merge simultaneous ones.

    A stamp repeats when the clock is coarser than the sensor. `stamps`, (n,), numbers each
    reading's stamp from 0, and `spans` has the seconds that are available after each stamp.
    """
    if len(rows) == len(spans):
        return rows
    restarts = rows["restarts"][np.diff(stamps, prepend=-1) > 0]
    order = np.lexsort((rows["channel"], stamps))
    rows = picked(rows, order)
    follows = np.append(False, (np.diff(stamps) == 0) & (np.diff(rows["channel"]) == 0))
    holds = sum(has(rows, name).astype(int) << bit for bit, name in enumerate(QUANTITIES))
    copies = follows & (holds > 0)
    for name in (*QUANTITIES, "fix_std"):
        now, before = rows[name][1:], rows[name][:-1]
        copies[1:] &= (now == before) | (np.isnan(now) & np.isnan(before))
    tally.skip("duplicate", copies)
    turns = _turns(follows, np.where(copies, 0, holds))
    tally.mend("time: repeated", np.diff(turns) > 0)
    runs = np.cumsum(~follows) - 1
    counts = np.maximum.reduceat(turns, np.flatnonzero(~follows))[runs] + 1
    rows["time"] += np.where(np.isinf(spans), 1.0, spans)[stamps] * turns / counts
    rows["restarts"] = restarts[stamps] & (turns == 0)
    order = np.lexsort((rows["time"], stamps))
    return _merged(picked(rows, order), stamps[order])


def _turns(follows: Mask, holds: Indices) -> Indices:
    """Return how often each reading's stamp has already been used in its channel.

    `follows` marks a reading with the stamp and channel of the one before, and `holds` has a bit
    for each of its quantities. A stamp is used again when a quantity comes again.
    """
    turns, masks, seen = [0] * len(holds), holds.tolist(), holds.tolist()
    for i in np.flatnonzero(follows).tolist():
        is_again = bool(seen[i - 1] & masks[i])
        turns[i] = turns[i - 1] + is_again
        seen[i] = masks[i] if is_again else seen[i - 1] | masks[i]
    return np.array(turns)


def _merged(rows: Block, stamps: Indices) -> Block:
    is_first = np.append(True, (np.diff(rows["time"]) != 0.0) | (np.diff(stamps) != 0))
    merged, into = picked(rows, is_first), np.cumsum(is_first) - 1
    for quantity in QUANTITIES:
        holding = has(rows, quantity)
        for name in (quantity, *_COMPANIONS.get(quantity, ())):
            merged[name][into[holding]] = rows[name][holding]
    return merged
