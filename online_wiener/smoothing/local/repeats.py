"""Passes along one line, folded into one.

A stretch that is held out must be predicted from other ground. Where it was surveyed again, the
other pass would predict it, and the errors between the lines would never be seen.
"""

import math

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array, Indices
from online_wiener.estimators.local.lattice import pack, square
from online_wiener.smoothing.local.soundings import Soundings

SAME_LINE = 0.75
"""In cells: a pass that is nearer to an earlier one repeats it. Cells draw little finer."""
SAME_PASS = 4
"""Soundings that follow each other within so many belong to one pass."""
WORTH_FOLDING = 0.3
"""The share of repeated soundings from which the rest no longer tell the errors."""


def folded(soundings: Soundings, resolution: float) -> Soundings | None:
    """Average each repeated sounding into the first pass, or return None if few are repeated."""
    reach = SAME_LINE * resolution
    cells = np.floor(soundings.position / reach).astype(np.int64)
    names = np.unique(pack(cells))
    around = pack(cells[:, None] + square(3) - 1)
    near = np.minimum(names.searchsorted(around), len(names) - 1)
    into = _first_passes(np.ascontiguousarray(soundings.position), near, reach)
    if (into != np.arange(len(into))).mean() < WORTH_FOLDING:
        return None
    order = into.argsort(kind="stable")
    return soundings[order].averaged(np.unique(into[order], return_inverse=True)[1])


@kernel
def _first_passes(places: Array, near: Indices, reach: float) -> Indices:
    """Return for each place the nearest of a first pass within `reach`, or else itself.

    `near` has the nine cells around each place, with its own in the middle.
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
