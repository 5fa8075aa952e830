"""A survey's events as arrays, with a node for each instant at which something happened."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.validation import Array
from online_wiener.mission.events import Event, Fix, NewLeg, Sample, Velocity, VelocityLost

NODES_PER_PIECE = 2**16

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
"""A node, and the step that leads to it. The `move` of a leg's `first` node is where it starts.
`blind` is in s²: times the squared speed, it is the variance that an unknown velocity adds."""
SAMPLE = np.dtype([("node", np.intp), ("value", float)])
FIX = np.dtype([("node", np.intp), ("position", float, 2), ("std", float)])
"""`std` is NaN where the fix states none."""

Rows = NDArray[np.void]


@dataclass(frozen=True, eq=False)
class Record:
    """Arrays of NODE, SAMPLE and FIX. Each leg has a fix at its first node."""

    nodes: Rows
    samples: Rows
    fixes: Rows

    @classmethod
    def join(cls, pieces: Sequence["Record"]) -> Self:
        """Put consecutive pieces together."""
        offsets = np.cumsum([0] + [len(piece.nodes) for piece in pieces[:-1]])
        samples = np.concatenate([piece.samples for piece in pieces])
        fixes = np.concatenate([piece.fixes for piece in pieces])
        samples["node"] += np.repeat(offsets, [len(piece.samples) for piece in pieces])
        fixes["node"] += np.repeat(offsets, [len(piece.fixes) for piece in pieces])
        return cls(np.concatenate([piece.nodes for piece in pieces]), samples, fixes)

    @cached_property
    def rough_track(self) -> Array:
        """Dead reckoning from the latest fix, at each node."""
        fixes, reckoned = self.fixes, np.cumsum(self.nodes["move"], axis=0)
        last = np.searchsorted(fixes["node"], np.arange(len(reckoned)), side="right") - 1
        return np.asarray(fixes["position"][last] + reckoned - reckoned[fixes["node"][last]])

    @cached_property
    def distances(self) -> Array:
        """The length of each step. Where no velocity was measured, the fixes tell."""
        nodes, track = self.nodes, self.rough_track
        jumps = np.linalg.norm(np.diff(track, axis=0, prepend=track[:1]), axis=1)
        return np.where(nodes["blind"] > 0.0, jumps, nodes["distance"])

    def thinned(self, sample_stride: int, fix_stride: int, node_stride: int) -> "Record":
        """Keep one in so many samples, fixes and bare nodes, and sum the steps between them."""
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


def read_pieces(events: Iterable[Event], start: tuple[float, float] | None) -> Iterator[Record]:
    """Yield the record of `events` in pieces of bounded length, of which there is at least one."""
    recorder = Recorder(start)
    for event in events:
        if len(recorder.nodes) >= NODES_PER_PIECE and event.time > recorder.time:
            yield recorder.take()
        recorder.handle(event)
    yield recorder.take()


class Recorder:
    """Follows the events as `Mapper` does."""

    def __init__(self, start: tuple[float, float] | None) -> None:
        self.nodes: list[tuple[object, ...]] = []
        self.time = -math.inf
        self._samples: list[tuple[int, float]] = []
        self._fixes: list[tuple[int, tuple[float, float], float]] = []
        self._start, self._leg, self._placed = start, -1, False
        self._velocity, self._known, self._blind_for = (0.0, 0.0), False, 0.0
        self._owed = 0.0

    def take(self) -> Record:
        """Return what has come since the last call."""
        lists = (self.nodes, self._samples, self._fixes)
        self.nodes, self._samples, self._fixes = [], [], []
        return Record(*map(np.array, lists, (NODE, SAMPLE, FIX)))

    def handle(self, event: Event) -> None:
        """Take an event."""
        if isinstance(event, NewLeg):
            self.time, self._placed = -math.inf, False
            self._velocity, self._known = (0.0, 0.0), False
            return
        if event.time < self.time:
            return
        if self._placed:
            self._advance(event.time)
        elif isinstance(event, Fix):
            self._begin(event.time, (event.x, event.y))
        elif self._start is not None:
            self._begin(event.time, self._start)
            self._fixes.append((len(self.nodes) - 1, self._start, math.nan))
        self.time = event.time
        match event:
            case Velocity(_, vx, vy):
                self._velocity, self._known, self._blind_for = (vx, vy), True, 0.0
            case VelocityLost(_, overdue) if self._known:
                self._known, self._blind_for, self._owed = False, abs(overdue), overdue**2
            case Fix(_, x, y, std):
                self._fixes.append((len(self.nodes) - 1, (x, y), math.nan if std is None else std))
                self._blind_for = 0.0
            case Sample(_, value) if self._placed:
                self._samples.append((len(self.nodes) - 1, value))

    def _begin(self, time: float, position: tuple[float, float]) -> None:
        self._leg, self._placed, self._blind_for = self._leg + 1, True, 0.0
        self.nodes.append((self._leg, time, True, 0.0, position, 0.0, 0.0))

    def _advance(self, time: float) -> None:
        duration, before = time - self.time, self._blind_for
        if duration > 0.0:
            self._blind_for += 0.0 if self._known else duration
            move = (duration * self._velocity[0], duration * self._velocity[1])
            blind, self._owed = self._blind_for**2 - before**2 + self._owed, 0.0
            self.nodes.append((self._leg, time, False, duration, move, math.hypot(*move), blind))
