"""The sender and the next sequence number of each input topic, kept over a restart.

Messages that were on the wire when the estimator died are then counted as lost, like any other gap.
"""

import os
import re
import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgpack

from nodes.messaging.health import MIXED_INPUTS, REAL_VEHICLE_ADVICE, Tally
from nodes.messaging.wire import Envelope, Refused
from online_wiener.core.errors import InputError

SENDERS_VERSION = 1
SENDERS_HEADER = struct.Struct("<III")
"""The format version, and the length and the checksum of the msgpack that follows."""
_SIMULATOR = re.compile(r"simulator-[0-9a-f]{8}")


class Senders:
    """Opens or begins senders.bin in `folder`. The losses of earlier processes go into `tally`.

    Raises InputError if the file is from a later release.
    """

    def __init__(self, folder: Path, tally: Tally) -> None:
        self._file = os.open(path := folder / "senders.bin", os.O_RDWR | os.O_CREAT, 0o666)
        self._state: dict[str, Any] = {"next": {}, "lost": {}, "simulated": None, "frames": {}}
        data = os.read(self._file, 2**20)
        version, length, checksum = SENDERS_HEADER.unpack_from(data.ljust(SENDERS_HEADER.size))
        body = data[SENDERS_HEADER.size :][:length]
        is_whole = bool(body) and zlib.crc32(body) == checksum
        if is_whole and version > SENDERS_VERSION:
            os.close(self._file)
            raise InputError(f"{path} is from a later release. Upgrade online-wiener.")
        if is_whole and version == SENDERS_VERSION:
            self._state = msgpack.unpackb(body)
        elif data:
            tally.add("losses over the restart are unknown", "senders.bin is damaged")
        for topic, count in self._state["lost"].items():
            tally.add(f"{topic}: lost", "before a restart", count)
        self.frames: dict[str, Any] = self._state["frames"]
        """What `Inputs` has learned of the vehicle's frames, which `save` keeps too."""

    @property
    def is_simulated(self) -> bool:
        """Whether this mission's inputs come from the simulator."""
        return bool(self._state["simulated"])

    @property
    def expected(self) -> dict[tuple[str, str], int]:
        """The next sequence number of each topic and its last source, for a Subscriber."""
        return {(topic, source): n for topic, (source, n) in self._state["next"].items()}

    def note(self, envelope: Envelope, is_relayed: bool = False) -> None:
        """Note an input's source and number. Raise Refused if it mixes simulated and real.

        `is_relayed` says that it is the simulator's, and came by way of a link.
        """
        state, topic, source = self._state, envelope.topic, envelope.source
        if state["next"].get(topic, (None,))[0] != source:
            is_simulated = is_relayed or bool(_SIMULATOR.fullmatch(source))
            if state["simulated"] == (not is_simulated):
                other = "a vehicle" if is_simulated else f'"{source[:40]}"'
                detail = f"{other} and the simulator both send. {REAL_VEHICLE_ADVICE}"
                raise Refused(MIXED_INPUTS, detail)
            state["simulated"] = is_simulated
        state["next"][topic] = (source, envelope.sequence + 1)
        if envelope.lost:
            state["lost"][topic] = min(state["lost"].get(topic, 0) + envelope.lost, 2**63)

    def save(self) -> None:
        """Overwrite the file in place. A full disk is ignored, since the journal reports it."""
        body = msgpack.packb(self._state)
        with suppress(OSError):
            os.pwrite(
                self._file,
                SENDERS_HEADER.pack(SENDERS_VERSION, len(body), zlib.crc32(body)) + body,
                0,
            )

    def close(self) -> None:
        """Close the file."""
        os.close(self._file)
