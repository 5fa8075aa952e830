"""What the reader of each format adds to a `Decoder`: the file."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

from online_wiener.core.errors import InputError
from online_wiener.core.text import Report
from online_wiener.sensors.blocks import Block
from online_wiener.sensors.keys import LogKeys
from online_wiener.sensors.readings import Decoder, FaultCounts, Reading


class Source(Decoder, ABC):
    """One log file. A subclass implements `contents`, and `readings` or, for speed, `blocks`."""

    def __init__(self, path: Path | str, options: LogKeys) -> None:
        super().__init__(str(path), options)
        self.path = Path(path)

    @classmethod
    @abstractmethod
    def contents(cls, path: Path, options: LogKeys) -> Iterator[str]:
        """Yield lines for `info` that list a file's columns, sentences or topics.

        It should work even for a file that the constructor refuses, to help the user choose.
        """

    def own_contents(self) -> Iterator[str]:
        """Return the `contents` of this file. A subclass may spare opening it again."""
        return self.contents(self.path, self.options)

    def readings(self, tally: FaultCounts, report: Report | None = None) -> Iterator[Reading]:
        """Yield the file's readings, in its own order. They are asked for once.

        What is left out or repaired is counted in `tally`. `report` takes the share that has been
        read.
        """
        raise NotImplementedError

    def blocks(self, tally: FaultCounts, report: Report | None = None) -> Iterator[Block]:
        """Yield the same readings as arrays of READING. The default packs `readings`."""
        return self.packed(self.readings(tally, report))


def degrees_in_projection(path: Path, crs_name: str) -> InputError:
    """Return the error for coordinates that look like degrees, but whose `crs` is projected."""
    return InputError(
        f"{path}: its x and y look like degrees, not like {crs_name}. --crs names the log's own "
        "system, and --geotiff-crs that of the GeoTIFF."
    )
