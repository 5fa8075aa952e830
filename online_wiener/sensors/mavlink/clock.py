"""Puts all the streams of a vehicle on one clock: the autopilot's own, shifted to UTC.

An autopilot counts from its boot, so each boot gets an offset to UTC: from a GPS time if there is
one, or else from a ground station's clock. A message with no stamp on the autopilot's clock is
timed by its arrival at the ground station, less the delay of the stamped messages around it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from online_wiener.core.validation import Array
from online_wiener.sensors.mavlink.meanings import Meaning, series
from online_wiener.sensors.mavlink.streams import Stream

WILD_STAMP = 30.0
"""Seconds. A stamp this far from the median of its neighbours is damaged. Less catches smaller
damage, but may drop late packets."""
LONGEST_LOG = 30 * 86400.0
"""Seconds. A stamp this far from the median of its whole stream is damaged too. That catches a run
of bad stamps, and must exceed the length of any real log."""
SET_BACK = 5.0
"""Seconds. A clock that goes back this far, and stays there, has rebooted. With less, late packets
pass for a reboot; with more, a reboot soon after the last is missed."""
RADIO_DELAY = 2.0
"""Seconds by which a stamp and an arrival may disagree and still be on one clock. More tolerates a
slower link, but takes a sensor's own clock for the autopilot's more easily."""
EARLIEST_DATE, LATEST_DATE = 1e9, 4e9
"""Seconds since 1970. A clock outside these years, 2001 to 2096, was never set."""
UNKNOWN_PAUSE = 600.0
"""Seconds that are assumed to pass before a boot that has no date. It only keeps the boots in order
and apart."""


@dataclass(frozen=True)
class _Ticks:
    """The autopilot's own stamps, in the file's order, each with its boot's number."""

    places: Array
    stamps: Array
    lags: Array | None
    """The smoothed seconds from each stamp to its arrival, if a ground station wrote the log."""
    boots: Array


def set_times(
    streams: Sequence[Stream], pacers: Sequence[Stream], clocks: Sequence[Meaning]
) -> str:
    """Set the `times` and `boots` of `streams`, and return a description of that clock.

    Args:
        streams: All the streams of one vehicle.
        pacers: Those of them that the autopilot is sure to have stamped itself.
        clocks: The messages that give UTC, in order of preference.
    """
    ticks = _ticks([stream for stream in pacers if _advances(stream.stamps)])
    if ticks is None:
        for stream in streams:
            stream.times = _undamaged(stream.stamps if stream.arrivals is None else stream.arrivals)
            stream.boots = np.zeros(len(stream), np.intp)
        by_radio = any(stream.arrivals is not None for stream in streams)
        return "arrival at the ground station" if by_radio else "seconds since the start"
    for stream in streams:
        stream.boots = ticks.boots[_latest(ticks, stream)].astype(np.intp)
    offsets, origin = _offsets(ticks, pacers, clocks)
    for stream in streams:
        stamps = _stamps(stream, ticks, offsets[stream.boots], pacers[0].sender)
        stream.times = stamps + offsets[stream.boots]
    return f"the autopilot's clock, {origin}"


def _ticks(pacers: Sequence[Stream]) -> _Ticks | None:
    """Merge the stamps of `pacers` and find the reboots. Return None if they have no good stamp."""
    if not pacers:
        return None
    places = np.concatenate([stream.places for stream in pacers])
    stamps = np.concatenate([_undamaged(stream.stamps) for stream in pacers])
    arrivals = [stream.arrivals for stream in pacers if stream.arrivals is not None]
    order = np.argsort(places, kind="stable")
    order = order[np.isfinite(stamps[order])]
    if not len(order):
        return None
    places, stamps, lags = places[order], stamps[order], None
    restarts = np.diff(_running_median(stamps)) < -SET_BACK
    if arrivals:
        lags = _running_median(np.concatenate(arrivals)[order] - stamps)
        # A late packet lags too, but is not from a clock that began after the packet before it.
        began_since = lags[1:] > lags[:-1] + stamps[:-1] - RADIO_DELAY
        restarts |= began_since & (np.diff(lags) > RADIO_DELAY)
    return _Ticks(places, stamps, lags, np.r_[0, np.cumsum(restarts)])


def _offsets(
    ticks: _Ticks, pacers: Sequence[Stream], clocks: Sequence[Meaning]
) -> tuple[Array, str]:
    """Return the seconds to add to each boot's stamps to get UTC, and where they come from."""
    starts = np.flatnonzero(np.diff(ticks.boots, prepend=-1))
    offsets, origin = np.full(len(starts), np.nan), ""
    for clock in series(pacers, clocks):
        (utc,), stream = clock.columns, clock.stream
        is_set = clock.good & (utc > EARLIEST_DATE) & (utc < LATEST_DATE)
        is_set &= np.isfinite(stream.stamps)
        for boot in np.unique(stream.boots[is_set]):
            if np.isnan(offsets[boot]):
                offsets[boot] = np.median((utc - stream.stamps)[is_set & (stream.boots == boot)])
                origin = origin or f"set to UTC by {stream.name}"
    if ticks.lags is not None:
        quickest = np.array([np.quantile(each, 0.1) for each in np.split(ticks.lags, starts[1:])])
        station_error = np.nanmedian(quickest - offsets) if origin else 0.0
        offsets = np.where(np.isnan(offsets), quickest - station_error, offsets)
        return offsets, origin or "set by the ground station's"
    ends = np.maximum.reduceat(ticks.stamps, starts)
    for boot in np.flatnonzero(np.isnan(offsets)):
        offsets[boot] = offsets[boot - 1] + ends[boot - 1] + UNKNOWN_PAUSE if boot else 0.0
    return offsets, origin or "in seconds since it started: the log has no date"


def _stamps(stream: Stream, ticks: _Ticks, offsets: Array, autopilot: str) -> Array:
    """Return a stream's seconds on the autopilot's clock, by arrival if it has no stamps on it."""
    if stream.arrivals is None or ticks.lags is None:
        return _undamaged(stream.stamps)
    arrivals = stream.arrivals - ticks.lags[_latest(ticks, stream)]
    if stream.sender == autopilot and _advances(stream.stamps):
        own = np.where(stream.stamps > EARLIEST_DATE, stream.stamps - offsets, stream.stamps)
        apart = np.abs(own - arrivals)
        if np.median(apart) < RADIO_DELAY:
            return _undamaged(np.where(apart < SET_BACK, own, arrivals))
    return _undamaged(arrivals)


def _latest(ticks: _Ticks, stream: Stream) -> NDArray[np.intp]:
    return np.maximum(np.searchsorted(ticks.places, stream.places, "right") - 1, 0)


def _advances(stamps: Array) -> bool:
    """Return whether stamps rise now and then. Some senders leave them constant or zero."""
    return bool(np.count_nonzero(np.diff(stamps) > 0) >= max(len(stamps) / 20, 1)) or (
        len(stamps) == 1 and bool(stamps[0] > 0)
    )


def _undamaged(stamps: Array) -> Array:
    """Return `stamps` with NaN for those that are damaged."""
    rows = np.flatnonzero(np.isfinite(stamps))
    kept = np.full(len(stamps), np.nan)
    if len(rows):
        known = stamps[rows]
        is_wild = np.abs(known - _running_median(known)) > WILD_STAMP
        is_wild |= np.abs(known - np.median(known)) > LONGEST_LOG
        kept[rows] = np.where(is_wild, np.nan, known)
    return kept


def _running_median(numbers: Array) -> Array:
    """Return the running median of five, which removes spikes and keeps a rise or a step."""
    return np.asarray(np.median(sliding_window_view(np.pad(numbers, 2, "edge"), 5), axis=1))
