"""False samples that show in a sensor's own series, before there is a map to judge them by."""

import math
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.model.faults import (
    CHANCE,
    COUNTED_REPEATS,
    LONGEST_RUN,
    MOST_REPEATS,
)

SPIKE_WINDOW = 9
"""Samples in the running median against which a spike is judged. More catches wider spikes, and may
take a narrow rock for one."""
JUMP_STEPS = 8.0
"""A change between samples is a jump if it is this many times the usual change, both of the whole
series and nearby. Less catches smaller false echoes, and more steep ground with them."""
COARSE_STEPS = 2.5
"""A jump is also at least this many of the sensor's finest steps, since a coarse sensor on flat
ground changes by one or by none. More misses small false echoes of such a sensor."""
NEARBY_SAMPLES = 31
"""Samples whose changes tell how rough the ground is here. More is steadier, and slower to notice
rough ground."""
RUN_LENGTHS = (LONGEST_RUN // 10, LONGEST_RUN)
"""The longest false runs, in samples, that each of two passes removes. Short runs go first, since
one may lie inside a long one."""
GROUND_CHANGE = 2.0
"""How far the ground may have changed during a false run, as a multiple of its usual change over
that many samples. More finds the end of a run on a slope, and pairs more real steps by mistake."""


def spread(values: Array) -> float:
    """Return a robust rms of `values`, which their largest tenth cannot sway. Of none it is 0."""
    if values.size == 0:
        return 0.0
    sizes = np.abs(values)
    # The factor undoes the clipping for Gaussian values.
    return 1.097 * math.sqrt(np.square(np.minimum(sizes, np.quantile(sizes, 0.9))).mean())


def false_echoes(values: Array, first: Mask) -> Mask:
    """Return which `values` (n,) are spikes, dropouts to zero, stuck, or jump away and back.

    `first` (n,) marks the samples that begin a leg.
    """
    if len(values) < 3:
        return np.zeros(len(values), dtype=bool)
    steps = np.where(first, 0.0, np.diff(values, prepend=values[0]))
    least = max(JUMP_STEPS * spread(steps), spread(values - np.median(values)) / 10)
    finest = float(np.abs(steps[steps != 0.0]).min(initial=np.inf))
    least = max(least, COARSE_STEPS * finest) if least else JUMP_STEPS * finest
    limit = np.maximum(
        least, 1.5 * JUMP_STEPS * median_filter(np.abs(steps), NEARBY_SAMPLES, mode="mirror")
    )
    false = np.zeros(len(values), dtype=bool)
    real = values[values != 0.0]
    if len(real) > len(values) / 2 and np.abs(real).min() > least and real.min() * real.max() > 0:
        false = values == 0.0  # since no reading comes near zero
    for leg in np.split(np.arange(len(values)), np.flatnonzero(first[1:]) + 1):
        if len(kept := leg[~false[leg]]) >= 3:
            stuck = kept[_stuck(values[kept], least)]
            for longest in RUN_LENGTHS:
                if len(kept := leg[~false[leg]]) >= 3:
                    limits = _over_gaps(limit[kept], values[kept], np.diff(kept))
                    false[kept] = _excursions(values[kept], limits, longest)
            false[leg] |= _stranded(false[leg] & (values[leg] != 0.0))
            false[stuck] = True
    return false


def seen_again(values: Array, places: Array, false: Mask, reach: float) -> Mask:
    """Return which `false` samples lie in a run that another run within `reach` metres confirms.

    `values` (n,) were measured at `places` (n, 2). A wreck or a trench also jumps away and comes
    back, but it does so on the next line too.
    """
    borne_out, good = np.zeros(len(values), dtype=bool), np.flatnonzero(~false)
    runs = np.split(at := np.flatnonzero(false), np.flatnonzero(np.diff(at) > 1) + 1)
    runs = [run for run in runs if len(run) >= SPIKE_WINDOW // 2 and np.ptp(values[run]) > 0.0]
    if len(runs) < 2 or len(good) == 0:
        return borne_out
    middles = np.array([run[len(run) // 2] for run in runs])
    levels = np.array([np.median(values[run]) for run in runs])
    heights = levels - np.interp(middles, good, values[good])
    for i, j in KDTree(places[middles]).query_pairs(reach):
        is_alike = abs(heights[i] - heights[j]) < 0.5 * max(abs(heights[i]), abs(heights[j]))
        if is_alike and runs[j][0] - runs[i][-1] > LONGEST_RUN / 10:
            borne_out[runs[i]] = borne_out[runs[j]] = True
    return borne_out


def _ground_change(values: Array, at: int, samples: int) -> float:
    """Return by how much the ground near the index `at` may change over `samples` samples."""
    around = values[max(at - 5 * LONGEST_RUN, 0) : at + samples + 5 * LONGEST_RUN]
    return GROUND_CHANGE * spread(around[samples:] - around[:-samples])


def _over_gaps(limit: Array, values: Array, gaps: Indices) -> Array:
    """Widen the `limit` of each step that spans many samples."""
    for at in (np.flatnonzero(gaps > SPIKE_WINDOW) + 1).tolist():
        limit[at] += _ground_change(values, at, gaps[at - 1])
    return limit


def _stranded(false: Mask) -> Mask:
    """Return the few samples between two far longer false runs, of which they may be a part."""
    lengths = np.diff(np.flatnonzero(np.diff(false, prepend=~false[:1], append=~false[-1:])))
    before, after = np.append(0, lengths[:-1]), np.append(lengths[1:], 0)
    is_few = lengths <= np.minimum(RUN_LENGTHS[0], (before + after) / 4)
    return np.repeat(is_few & (np.minimum(before, after) > SPIKE_WINDOW // 2), lengths)


def _stuck(values: Array, jump: float) -> Mask:
    """Return the repeats of one leg that are too many for chance."""
    steps = np.diff(values)
    firsts = np.append(0, np.flatnonzero(steps) + 1)
    repeats = np.diff(firsts, append=len(values)) - 1
    counted = np.minimum(repeats, COUNTED_REPEATS).sum()
    share = (counted + 1.0) / (counted + len(firsts) + 1.0)
    is_stuck = (share**repeats < CHANCE) & (share < MOST_REPEATS)
    # A sensor with no noise also repeats itself on level ground, but leaves that with no jump.
    if spread(np.diff(steps[steps != 0.0])) < 0.5 * spread(steps[steps != 0.0]):
        is_stuck &= np.append(np.abs(steps[firsts[1:] - 1]) > jump / 2, False)
    return np.asarray(np.repeat(is_stuck, repeats + 1) & np.append(False, steps == 0.0))


def _excursions(values: Array, limit: Array, longest: int) -> Mask:
    """Return the spikes of one leg, and the runs whose last jump undoes their first."""
    away = np.abs(values - median_filter(values, SPIKE_WINDOW, mode="mirror")) > limit
    kept = np.flatnonzero(~away)
    values, limit = values[kept], limit[kept]
    steps = np.diff(values, prepend=values[:1])
    jumps = np.flatnonzero(np.abs(steps) > limit).tolist()
    bounds, done = [0, *jumps, len(values)], 0
    for index, (start, end) in enumerate(pairwise(bounds)):
        if start < done - 1:
            continue
        if jumps and end - start >= SPIKE_WINDOW // 2 and np.ptp(values[start:end]) == 0.0:
            is_bounded = start > 0 and end < len(values)
            if is_bounded or (end - start < len(values) / 4 and np.ptp(values) > 0.0):
                away[kept[start:end]], done = True, end + 1
                continue
        for stop in jumps[index:] if start >= max(done, 1) else ():
            if stop - start > longest:
                break
            out, back = values[start] - values[start - 1], values[stop] - values[stop - 1]
            unseen = _ground_change(values, start, stop - start)
            if out * back < 0.0 and abs(out + back) < 0.5 * max(abs(out), abs(back)) + unseen:
                away[kept[start:stop]], done = True, stop + 1
                break
    return np.asarray(away)
