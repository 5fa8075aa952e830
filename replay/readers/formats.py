"""Which reader a file needs, told from its content."""

from pathlib import Path

from replay.readers.bags.files import bag_format
from replay.readers.bags.source import BagSource
from replay.readers.delimited.source import DelimitedSource
from replay.readers.nmea.recognition import is_nmea
from replay.readers.nmea.source import NmeaSource
from replay.readers.options import LogOptions
from replay.readers.readings import Source


def source_class(path: Path, options: LogOptions) -> type[Source]:
    """Return the reader of a file, or of a bag's folder."""
    if path.is_dir() or bag_format(path):
        return BagSource
    return NmeaSource if is_nmea(path, options.encoding) else DelimitedSource
