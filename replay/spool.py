"""Events that are wanted more than once, and decoded only the first time."""

from collections.abc import Callable, Iterator
from itertools import starmap
from typing import IO

from nodes.events import ROW, from_row, to_row
from online_wiener.mission.events import Event
from replay.readers.log import Log

ROWS_PER_READ = 4096


class Spool:
    """Copies the first whole pass over `log` into the scratch `file`, and repeats it from there."""

    def __init__(self, log: Log, file: IO[bytes]) -> None:
        self._log, self._file, self._size = log, file, 0

    def events(self, report: Callable[[float], None] = lambda done: None) -> Iterator[Event]:
        """Yield the events. `report` takes the share that has been read."""
        self._file.seek(0)
        if not self._size:
            for event in self._log.events(report):
                self._file.write(ROW.pack(*to_row(event)))
                yield event
            self._size = self._file.tell()
            return
        while rows := self._file.read(ROWS_PER_READ * ROW.size):
            yield from starmap(from_row, ROW.iter_unpack(rows))
            report(self._file.tell() / self._size)
