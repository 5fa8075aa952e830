"""A survey's events as arrays, with a node for each instant at which something happened."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.data.corrections import Corrections
from online_wiener.data.events import Event, Sample
from online_wiener.data.follower import Follower
from online_wiener.data.motion import Motion
from online_wiener.sensors.screening import false_echoes

NODES_PER_PIECE = 2**16
"""Nodes that are gathered as Python objects before they become arrays. More takes more memory."""

NODE = np.dtype(
    [
        ("leg", np.intp),
        ("time", float),
        ("first", bool),
        ("duration", float),
        ("move", float, 2),
        ("distance", float),
        ("blind", float),
    ]
)
"""An instant, and the step that leads to it: its `duration` in seconds, and its dead-reckoned
`move` and `distance` in metres. The `move` of a leg's `first` node is where the leg starts. `blind`
is in s²: times the squared speed, it is the variance that a missing velocity adds."""
SAMPLE = np.dtype(
    [
        ("node", np.intp),
        ("number", np.intp),
        ("logged", float),
        ("value", float),
        ("facing", float, 2),
        ("shift", float, 2),
    ]
)
"""A sample at a `node`. `number` counts the sample events from 0. `value` is the `logged` one after
draft and tide. `facing` is zero where the heading is unknown. `shift` leads from the node to where
the sample was measured, in metres."""
FIX = np.dtype([("node", np.intp), ("position", float, 2), ("std", float)])
"""A fix at a `node`, in metres. `std` is NaN where the fix states none."""

Rows = NDArray[np.void]


@dataclass(frozen=True, eq=False)
class Record:
    """A mission as arrays of NODE, SAMPLE and FIX. Each leg has a fix at its first node."""

    nodes: Rows
    samples: Rows
    fixes: Rows

    @classmethod
    def join(cls, pieces: Sequence["Record"]) -> Self:
        """Return one record of consecutive `pieces`."""
        offsets = np.cumsum([0] + [len(piece.nodes) for piece in pieces[:-1]])
        samples = np.concatenate([piece.samples for piece in pieces])
        fixes = np.concatenate([piece.fixes for piece in pieces])
        samples["node"] += np.repeat(offsets, [len(piece.samples) for piece in pieces])
        fixes["node"] += np.repeat(offsets, [len(piece.fixes) for piece in pieces])
        return cls(np.concatenate([piece.nodes for piece in pieces]), samples, fixes)

    @cached_property
    def legs(self) -> Indices:
        """The leg of each node, counted from 0."""
        return np.asarray(np.cumsum(self.nodes["first"]) - 1)

    @cached_property
    def starts(self) -> Mask:
        """Which fixes begin a leg."""
        at = self.fixes["node"]
        return np.asarray(self.nodes["first"][at] & (np.diff(at, prepend=-1) > 0))

    @property
    def mean_speed(self) -> float:
        """The mean speed in m/s, or 0 for a record of one instant."""
        return float(self.distances.sum() / max(self.nodes["duration"].sum(), 1e-300))

    @cached_property
    def rough_track(self) -> Array:
        """The position (nodes, 2) by dead reckoning from the latest fix, in metres."""
        fixes, reckoned = self.fixes, np.cumsum(self.nodes["move"], axis=0)
        last = np.searchsorted(fixes["node"], np.arange(len(reckoned)), side="right") - 1
        return np.asarray(fixes["position"][last] + reckoned - reckoned[fixes["node"][last]])

    @cached_property
    def distances(self) -> Array:
        """The length (nodes,) of each step in metres: between fixes, where it has no velocity."""
        nodes, track = self.nodes, self.rough_track
        jumps = np.linalg.norm(np.diff(track, axis=0, prepend=track[:1]), axis=1)
        return np.where(nodes["blind"] > 0.0, jumps, nodes["distance"])

    def revisited(self, reach: float) -> float:
        """Return the share of the samples that lie within `reach` metres of an earlier pass."""
        nodes = self.samples["node"][:: 1 + len(self.samples) // 1000]
        track, leg = self.rough_track[nodes], self.legs[nodes]
        way = np.cumsum(self.distances)[nodes]
        later = (way - way[:, None] > 3.0 * reach) | (leg > leg[:, None])
        return float((later & (cdist(track, track) < reach)).any(axis=0).mean())

    def part(self, chosen: Mask) -> "Record":
        """Return the record of the `chosen` nodes, which must be whole legs or their beginnings."""
        if chosen.all():
            return self
        places = np.cumsum(chosen) - 1
        samples, fixes = (rows[chosen[rows["node"]]] for rows in (self.samples, self.fixes))
        for rows in (samples, fixes):
            rows["node"] = places[rows["node"]]
        return Record(self.nodes[chosen], samples, fixes)

    def since(self, node: int, sample: int, position: Array, std: float) -> "Record":
        """Return the record from the index `node` and the index `sample` on.

        Its first leg begins at `position` (2,), with an error of `std` metres.
        """
        nodes, samples = self.nodes[node:].copy(), self.samples[sample:].copy()
        nodes[0] = (nodes["leg"][0], nodes["time"][0], True, 0.0, position, 0.0, 0.0)
        start = np.array([(node, position, std)], FIX)
        fixes = np.concatenate([start, self.fixes[self.fixes["node"] > node]])
        for rows in (samples, fixes):
            rows["node"] -= node
        return Record(nodes, samples, fixes)

    def excerpt(self, fixes: int) -> "Record":
        """Return the beginnings of the legs, with about `fixes` fixes and few other nodes."""
        at, count = self.fixes["node"], len(self.nodes)
        rank = np.arange(len(at)) - np.flatnonzero(self.starts)[self.legs[at]]
        most = max(np.sort(rank)[min(fixes, len(rank)) - 1], 8)
        last = np.searchsorted(at, np.arange(count), side="right") - 1
        return self.part(rank[last] <= most).thinned(count, 1, count)

    def without(self, false: Mask) -> "Record":
        """Return the record without the samples that `false` (samples,) marks."""
        return Record(self.nodes, self.samples[~false], self.fixes)

    def false_echoes(self) -> Mask:
        """Return which samples are spikes, dropouts or false runs in their own series."""
        first = np.diff(self.legs[self.samples["node"]], prepend=-2) != 0
        return false_echoes(self.samples["value"], first)

    def thinned(self, sample_stride: int, fix_stride: int, node_stride: int) -> "Record":
        """Return the record with every n-th sample, fix and other node, by the three strides.

        The steps between the nodes that are kept are summed, so dead reckoning stays the same.
        """
        nodes, samples = self.nodes, self.samples[::sample_stride].copy()
        first = nodes["first"]
        kept = first | np.append(first[1:], True)
        kept[samples["node"]] = True
        wanted = first[self.fixes["node"]]
        wanted[::fix_stride] = True
        fixes = self.fixes[wanted]
        kept[fixes["node"]] = kept[::node_stride] = True
        ends, merged = np.flatnonzero(kept), nodes[kept]
        for name in ("duration", "move", "distance", "blind"):
            merged[name] = np.add.reduceat(nodes[name], np.append(0, ends[:-1] + 1))
        for rows in (samples, fixes):
            rows["node"] = np.searchsorted(ends, rows["node"])
        return Record(merged, samples, fixes)


def read_pieces(
    events: Iterable[Event],
    start: tuple[float, float] | None,
    corrections: Corrections | None = None,
) -> Iterator[Record]:
    """Yield the record of `events` in pieces of at most NODES_PER_PIECE nodes, at least one.

    A leg with no fix begins at `start`, if that is given.
    """
    recorder = Recorder(start, corrections)
    for event in events:
        recorder.handle(event)
        if recorder.pieces:
            yield recorder.pieces.pop()
    yield from recorder.finish()


class Recorder(Follower):
    """Turns events into a `Record`. A leg with no fix begins at `start`, if that is given."""

    def __init__(
        self, start: tuple[float, float] | None, corrections: Corrections | None = None
    ) -> None:
        # At this speed, a blind step's variance is in s².
        super().__init__(Motion(speed=1.0, start=start), corrections)
        self._nodes: list[tuple[object, ...]] = []
        self._samples: list[tuple[object, ...]] = []
        self._fixes: list[tuple[int, tuple[float, float], float]] = []
        self._leg = self._number = -1
        self.count = 0
        """How many nodes there have been."""
        self.pieces: list[Record] = []
        """The finished pieces of the record, which a caller may take away."""
        self.refused: list[tuple[int, Sample, str]] = []
        """The samples that are in no piece, each with its number and the reason."""

    def handle(self, event: Event) -> str | None:
        """Take an event. Return None, or the reason why it was skipped."""
        if not isinstance(event, Sample):
            return super().handle(event)
        self._number += 1
        if reason := super().handle(event):
            self.refused.append((self._number, event, reason))
        return reason

    def finish(self) -> list[Record]:
        """Return the `pieces` that are left, and the unfinished one after them."""
        return [*self.pieces, self._piece()]

    def record(self) -> Record:
        """Return the record of all events so far. More may follow."""
        self.pieces = [Record.join(self.finish())]
        return self.pieces[0]

    def _piece(self) -> Record:
        lists = (self._nodes, self._samples, self._fixes)
        self._nodes, self._samples, self._fixes = [], [], []
        return Record(*map(np.array, lists, (NODE, SAMPLE, FIX)))

    def _move(self, time: float, duration: float, variance: float) -> None:
        move = (duration * self._reckoning.vx, duration * self._reckoning.vy)
        self._add((self._leg, time, False, duration, move, math.hypot(*move), variance))

    def _fix(self, time: float, x: float, y: float, std: float | None, first: bool) -> None:
        if first:
            self._leg += 1
            self._add((self._leg, time, True, 0.0, (x, y), 0.0, 0.0))
        self._fixes.append((len(self._nodes) - 1, (x, y), math.nan if std is None else std))

    def _sample(self, sample: Sample, value: float) -> None:
        node = len(self._nodes) - 1
        facing = (0.0, 0.0) if sample.facing is None else tuple(sample.facing)
        self._samples.append((node, self._number, sample.value, value, facing, (0.0, 0.0)))

    def _add(self, node: tuple[object, ...]) -> None:
        if len(self._nodes) == NODES_PER_PIECE:
            self.pieces.append(self._piece())
        self._nodes.append(node)
        self.count += 1
