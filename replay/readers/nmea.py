"""The Source of an NMEA 0183 log."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from online_wiener.core.text import Report, read_lines
from online_wiener.sensors.keys import LogKeys
from online_wiener.sensors.nmea.decoder import NmeaDecoder
from online_wiener.sensors.nmea.sentences import matches
from online_wiener.sensors.readings import FaultCounts, Reading
from replay.readers.source import Source


class NmeaSource(NmeaDecoder, Source):
    """The sentences of a file."""

    def __init__(self, path: Path, options: LogKeys) -> None:
        lines = (line for _, line in read_lines(path, options.encoding))
        super().__init__(str(path), options, lines)

    @classmethod
    def contents(cls, path: Path, options: LogKeys) -> Iterator[str]:
        """Yield the number of sentences of each address."""
        lines = (line for _, line in read_lines(path, options.encoding))
        counts = Counter(address for line in lines for address, _ in matches(line))
        yield "sentences: " + ", ".join(f"{n:,} {each}" for each, n in sorted(counts.items()))

    def readings(self, tally: FaultCounts, report: Report | None = None) -> Iterator[Reading]:
        """Yield a reading for each sentence of a chosen address, in the file's order."""
        return self.decode(read_lines(self.path, self.options.encoding, report), tally)
