"""Turns the bytes of a MAVLink link into readings, as they come."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.sensors.keys import NONE, LogKeys
from online_wiener.sensors.mavlink import names
from online_wiener.sensors.mavlink.chooser import autopilots, fix_series
from online_wiener.sensors.mavlink.decoder import AutopilotDecoder
from online_wiener.sensors.mavlink.meanings import series
from online_wiener.sensors.mavlink.packets import Packets
from online_wiener.sensors.mavlink.streams import Stream
from online_wiener.sensors.mavlink.vocabularies import MAVLINK
from online_wiener.sensors.readings import Chunk, FaultCounts, Reading

HISTORY = 10.0
"""Seconds of a link's past packets that are read again with each chunk, for their stamps and
statuses. More bridge a longer silence, and take more time."""


class MavlinkDecoder(AutopilotDecoder):
    """The packets of one `system` on a link.

    The choices rest on `head`, some seconds of chunks, which give no readings until they are fed
    too. A `value` of "none" in the options leaves that to another sensor. Dead reckoning is by
    velocities alone, since a pose gives one only when the next has come.

    Raises:
        InputError: The system has no valid navigation in `head`.
    """

    format_name, vocabulary = "MAVLink", replace(MAVLINK, poses=())

    def __init__(self, name: str, options: LogKeys, head: Sequence[Chunk], system: int) -> None:
        wanted = self.wanted(options)
        self._system, self._packets = str(system), Packets(name, wanted)
        every = Packets(name, lambda message: True)
        for chunk in head:
            every.feed(chunk.data, FaultCounts(), chunk.arrival)
        streams = [each for each in every.streams() if wanted(each.name)]
        super().__init__(name, options, streams, every.streams)
        self._guide = next(iter(self._parts.values())).stream
        """The stream of fixes or motion, as it was last timed."""

    def feed(self, chunks: Sequence[Chunk], tally: FaultCounts) -> list[Reading]:
        """Return the readings of the packets that `chunks` complete."""
        before = self._packets.count
        for chunk in chunks:
            self._packets.feed(chunk.data, tally, chunk.arrival)
        if self._packets.count == before:
            return []
        with np.errstate(all="ignore"):
            streams, _ = self._timed(self._packets.streams())
            self._packets.forget(chunks[-1].arrival - HISTORY)
            self._keep_the_clock(streams)
            parts = {
                role: each
                for role, old in self._parts.items()
                for each in (fix_series if role == "fix" else series)(streams, [old.meaning])
                if each.stream.key == old.stream.key
            }
        return list(self._readings(parts, tally, after=before))

    def _vehicles(self, streams: list[Stream], named: Sequence[names.Name]) -> list[str]:
        senders = autopilots(streams, self.vocabulary, named)
        own = [each for each in senders if each.partition(":")[0] == self._system]
        if not own:
            raise InputError(f"{self.name}: system {self._system} sends no position or velocity.")
        return [*own, *(each for each in senders if each not in own)]

    def _choose_value(
        self, streams: Sequence[Stream], everything: Callable[[], list[Stream]]
    ) -> None:
        self._quality = None
        if self.options.value == NONE:
            return
        try:
            super()._choose_value(streams, everything)
        except InputError as error:
            self.why_no_value = str(error)
            return
        stream, fields = self._parts["sample"].stream, self._parts["sample"].meaning.fields
        instance = f"[{stream.instance}]" * bool(stream.instance)
        self.value_source = f"{stream.sender}/{stream.name}{instance}.{','.join(fields)}"

    def _keep_the_clock(self, streams: Sequence[Stream]) -> None:
        """Shift the times and boots so that a message that was timed before keeps its own.

        Otherwise the offset to UTC, which is a median over the history, would jitter.
        """
        old = self._guide
        self._guide = new = next((each for each in streams if each.key == old.key), old)
        _, was, now = np.intersect1d(old.places, new.places, return_indices=True)
        shifts = old.times[was] - new.times[now]
        for i in np.flatnonzero(np.isfinite(shifts))[-1:] if new is not old else ():
            boot, boots_before = new.boots[now[i]], old.boots[was[i]] - new.boots[now[i]]
            for stream in streams:
                stream.times = stream.times + shifts[i] * (stream.boots == boot)
                stream.boots = stream.boots + boots_before
