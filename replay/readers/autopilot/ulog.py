"""Decodes PX4's ULog files with pyulog."""

import io
import os
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.extras import library
from online_wiener.sensors.keys import LogKeys
from online_wiener.sensors.mavlink.streams import Stream, Wanted
from online_wiener.sensors.readings import CUT_FILE, FaultCounts
from replay.readers.autopilot.dataflash import mapped

_FILE_HEADER = 16
_MOST_RETURNS = 1000
"""Seeks back from the end of the file, after which pyulog is taken to be in an endless loop."""


class _File(io.BufferedReader):
    """A file that records how far pyulog read, and stops it from looping over damage at the end."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self.size, self.reached, self._returns = path.stat().st_size, 0, 0

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        if offset < 0 and self.tell() >= self.size:
            self._returns += 1
            if self._returns > _MOST_RETURNS:
                raise EOFError("its definitions have no end")
        return super().seek(offset, whence)

    def close(self) -> None:
        if not self.closed:
            self.reached = self.tell()
        super().close()


class _Names:
    """Stands in for the list of wanted topics that pyulog takes, which it only tests with `in`."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted

    def __contains__(self, name: str) -> bool:
        return self._wanted(name)


def read(path: Path, options: LogKeys, wanted: Wanted, tally: FaultCounts) -> list[Stream]:
    """Decode the `wanted` topics of a .ulg file, and count its damage in `tally`.

    Raises:
        InputError: pyulog cannot read the file at all.
    """
    pyulog = library("pyulog", path)
    with _File(path) as file, redirect_stdout(io.StringIO()):
        try:
            log = pyulog.ULog(file, _Names(wanted))
        except Exception as error:  # damage comes out of pyulog as errors of any class
            raise InputError(
                f"{path} is a ULog that cannot be read ({str(error)[:80]}). It is damaged, or too "
                "new for this pyulog. Copy it from the vehicle again, or upgrade pyulog."
            ) from None
    if log.file_corruption:
        tally.mended["file: read around its damage"] += 1
    if file.reached < file.size:
        tally.mended["file: read only up to its damage"] += 1
    elif not (log.file_corruption or log.has_data_appended) and _is_cut(path):
        tally.mended[CUT_FILE] += 1
    if log.dropouts:
        tally.skipped["message: a run that the logger dropped"] += len(log.dropouts)
    return [_stream(topic) for topic in log.data_list if "timestamp" in topic.data]


def _is_cut(path: Path) -> bool:
    """Return whether the file ends within a message, which pyulog does not report."""
    with mapped(path) as data:
        start, length = _FILE_HEADER, len(data)
        while start + 3 <= length:
            start += 3 + data[start] + 256 * data[start + 1]
    return start != length


def _stream(topic: Any) -> Stream:
    columns = {name: each for name, each in topic.data.items() if "_padding" not in name}
    microseconds = columns.pop("timestamp").astype(np.float64)
    # pyulog does not keep the order of messages across topics, so their times stand for it.
    return Stream(topic.name, columns, microseconds / 1e6, microseconds, str(topic.multi_id))
