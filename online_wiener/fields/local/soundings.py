"""Soundings, which are samples averaged over short pieces of track, and a survey's geometry."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array, Indices, Mask

SUBSAMPLE_SIZE = 2000
"""About this many soundings are used to measure the lanes' spacing or a variogram. More give
steadier figures, but the work on all their pairs grows with the square."""
DETOUR = 3.0
"""Two soundings are on different lines if the distance along the track between them is over this
many times the straight one. A smaller ratio takes a bend for a second line, and a larger one misses
the next lane near a turn."""
CLEAR = 0.75
"""A circle beside the track counts as empty if no sounding is within this share of its radius from
its centre. Nearer to 1, a wiggle of the track spoils a circle. A smaller share measures the gap
less sharply."""


@dataclass(frozen=True, eq=False)
class Soundings:
    """n soundings, in order of time. Indexing by a mask or by indices selects some of them.

    Attributes:
        position: (n, 2), in metres.
        cov: (n, 2, 2), the covariance of each position.
        value: (n,), the mean of each sounding's samples, in the field's unit.
        count: (n,), the number of those samples.
        leg: (n,), the number of the leg that they were taken on.
        hidden: (n,), the part of each held-out error that was absorbed when the track was fitted to
            the map. Adding it back undoes that optimism. It is 0 where the track was not fitted.
    """

    position: Array
    cov: Array
    value: Array
    count: Array
    leg: Indices
    hidden: Array

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, chosen: Mask | Indices) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence["Soundings"]) -> Self:
        """Concatenate the soundings of independent missions, and renumber the legs to differ."""
        firsts = np.cumsum([0] + [part.leg.max(initial=-1) + 1 for part in parts])
        apart = [replace(p, leg=p.leg + first) for p, first in zip(parts, firsts, strict=False)]
        return cls(*(np.concatenate([getattr(p, f.name) for p in apart]) for f in fields(cls)))

    @property
    def extent(self) -> float:
        """The diagonal of the soundings' bounding box, in metres."""
        return float(np.hypot(*np.ptp(self.position, axis=0)))

    @property
    def steps(self) -> Array:
        """The distance (n,) in metres from the previous sounding, or 0 where a leg begins."""
        steps = np.hypot(*np.diff(self.position, axis=0, prepend=self.position[:1]).T)
        return np.where(np.diff(self.leg, prepend=-1) != 0, 0.0, steps)

    def pieces(self, length: float) -> Indices:
        """Cut the track into pieces of about `length` metres, and return each sounding's piece.

        A piece ends at that straight distance from its start, or with its leg. So a vehicle that
        stands still stays on one piece, although its position jitters.
        """
        return _pieces(np.ascontiguousarray(self.position), self.leg, length)

    def averaged(self, pieces: Indices) -> Self:
        """Return one sounding for each piece, given the sorted numbers `pieces` (n,)."""
        firsts = np.flatnonzero(np.diff(pieces, prepend=-1))
        if len(self) == 0:
            return self
        position, cov, value, hidden = (
            self.mean_of(each, pieces)
            for each in (self.position, self.cov, self.value, self.hidden)
        )
        count = np.add.reduceat(self.count, firsts)
        return type(self)(position, cov, value, count, self.leg[firsts], hidden)

    def mean_of(self, values: Array, pieces: Indices) -> Array:
        """Average `values` (n, ...) over each of the sorted `pieces` (n,), weighted by `count`."""
        firsts = np.flatnonzero(np.diff(pieces, prepend=-1))
        total = np.add.reduceat((values.T * self.count).T, firsts)
        return np.asarray((total.T / np.add.reduceat(self.count, firsts)).T)


def lane_spacing(soundings: Soundings) -> float:
    """Return the typical gap between the lanes in metres, or 0 if the track encloses no ground.

    It is the median diameter of the largest empty circles that touch the track from either side.
    """
    places, extent = soundings.position, soundings.extent
    picks = np.unique(np.linspace(0, len(places) - 1, SUBSAMPLE_SIZE).astype(int))
    way, tree = np.cumsum(soundings.steps), KDTree(places)
    starts, largest = np.tile(places[picks], (2, 1)), np.zeros(2 * len(picks))
    radii = extent * 0.5 ** np.arange(1.0, math.log2(4 * len(places)), 0.125)
    for radius in radii if extent else ():
        ahead, behind = (way.searchsorted(way[picks] + radius * sign) for sign in (1, -1))
        along = places[np.minimum(ahead, len(places) - 1)] - places[np.maximum(behind - 1, 0)]
        aside = along[:, ::-1] * [-1.0, 1.0] / (np.hypot(*along.T)[:, None] + 1e-300)
        open_ = np.flatnonzero(largest == 0.0)
        centres = starts[open_] + radius * np.vstack([aside, -aside])[open_]
        nearest = tree.query(centres, distance_upper_bound=CLEAR * radius)[0]
        largest[open_[np.isinf(nearest)]] = radius
    closed = largest[largest < radii[0]]
    return (1.0 + CLEAR) * float(np.median(closed)) if len(closed) > len(largest) / 5 else 0.0


def flanked_share(soundings: Soundings) -> float:
    """Return the share of the soundings that have another line of the track over or beside them."""
    picks = np.arange(0, len(soundings), 1 + len(soundings) // SUBSAMPLE_SIZE)
    way = pdist(np.cumsum(soundings.steps)[picks, None])
    return float(squareform(way > DETOUR * pdist(soundings.position[picks])).any(axis=1).mean())


def variogram(soundings: Soundings) -> tuple[Array, Array]:
    """Return increasing distances in metres, from 0, and the rms difference of values at each.

    Pairs of soundings are grouped by octaves of distance, and the differences are made
    non-decreasing.
    """
    some = soundings[np.arange(0, len(soundings), 1 + len(soundings) // SUBSAMPLE_SIZE)]
    distances, squares = pdist(some.position), pdist(some.value[:, None], "sqeuclidean")
    octaves = np.unique(np.frexp(distances)[1], return_inverse=True)[1]
    apart, squares = (np.bincount(octaves, x) / np.bincount(octaves) for x in (distances, squares))
    return np.append(0.0, apart), np.maximum.accumulate(np.sqrt(np.append(0.0, squares)))


@kernel
def _pieces(places: Array, legs: Indices, length: float) -> Indices:
    numbers, first = np.zeros(len(places), np.int64), 0
    for i in range(1, len(places)):
        away = math.hypot(places[i, 0] - places[first, 0], places[i, 1] - places[first, 1])
        is_new = away >= length or legs[i] != legs[first]
        numbers[i], first = numbers[i - 1] + is_new, i if is_new else first
    return numbers
