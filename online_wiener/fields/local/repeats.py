"""Merges repeated passes along one line, so that cross-validation is not fooled by them.

A stretch that is held out should be predicted from other ground. If its line was surveyed twice,
the other pass would predict it, and the error between the lines would never be measured.
"""

import math

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array, Indices
from online_wiener.fields.local.soundings import Soundings
from online_wiener.model.lattice import pack, square

SAME_LINE = 0.75
"""In cells: a pass that is nearer than this to an earlier one repeats it. The cells resolve little
finer. A larger value also merges distinct lines, and a smaller one misses repeats that wander."""
SAME_PASS = 4
"""Soundings that are at most this many apart in time belong to one pass, and are not merged. With
fewer, a pass would merge with itself, and more would miss repeats after a tight turn."""
LEAST_REPEATED_SHARE = 0.3
"""The share of soundings that must be repeats before any are merged. A smaller share costs a second
map more often, and a larger one leaves the error band too narrow more often."""


def folded(soundings: Soundings, resolution: float) -> Soundings | None:
    """Average each repeated sounding into the first pass, or return None if few are repeated.

    `resolution` is the width of a cell, in metres.
    """
    reach = SAME_LINE * resolution
    cells = np.floor(soundings.position / reach).astype(np.int64)
    names = np.unique(pack(cells))
    around = pack(cells[:, None] + square(3) - 1)
    near = np.minimum(names.searchsorted(around), len(names) - 1)
    into = _first_passes(np.ascontiguousarray(soundings.position), near, reach)
    if (into != np.arange(len(into))).mean() < LEAST_REPEATED_SHARE:
        return None
    order = into.argsort(kind="stable")
    return soundings[order].averaged(np.unique(into[order], return_inverse=True)[1])


@kernel
def _first_passes(places: Array, near: Indices, reach: float) -> Indices:
    """Return for each place the index of the nearest earlier-pass place in `reach`, or its own.

    `near` (n, 9) numbers the nine cells around each place, with its own in the middle.
    """
    into, latest = np.arange(len(places)), np.full(near.max() + 1, -1)
    before = np.full(len(places), -1)  # chains the first passes' places in each cell
    for i in range(len(places)):
        least = reach
        for cell in near[i]:
            j = latest[cell]
            while j >= 0:
                away = math.hypot(places[i, 0] - places[j, 0], places[i, 1] - places[j, 1])
                if away < least and i - j > SAME_PASS:
                    into[i], least = j, away
                j = before[j]
        if into[i] == i:
            before[i], latest[near[i, 4]] = latest[near[i, 4]], i
    return into
