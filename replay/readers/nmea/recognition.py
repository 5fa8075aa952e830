"""Recognises NMEA 0183 in a text, without loading a parser."""

import re
from itertools import islice
from pathlib import Path

from online_wiener.core.text import read_lines

SENTENCE = re.compile(
    r"(?P<body>(?P<address>\$P[A-Z0-9]{3,9}|[$!][A-Z0-9]{2}[A-Z][A-Z0-9]{2}),[^$!*\\\n]*)"
    r"(?P<checksum>\*[0-9A-Fa-f]{2})?"
)
"""Matches a sentence anywhere in a line. Its address is a talker and a type, as in $SDDPT or
!AIVDM, or is proprietary, as in $PGRME."""


def is_nmea(path: Path, encoding: str | None) -> bool:
    """Return whether over a quarter of the filled lines in a file's first 200 hold a sentence."""
    lines = [line for _, line in islice(read_lines(path, encoding), 200) if line.strip()]
    return 4 * sum(bool(SENTENCE.search(line)) for line in lines) > len(lines)
