"""Whether a file is NMEA 0183, told with no parser loaded."""

import re
from itertools import islice
from pathlib import Path

from online_wiener.core.text import read_lines

SENTENCE = re.compile(r"\$[A-Z][A-Z0-9]([A-Z]{3}),[^$*\\\n]*(\*[0-9A-Fa-f]{2})?")


def is_nmea(path: Path, encoding: str | None) -> bool:
    """Return whether most of a text file's first lines hold a sentence."""
    lines = [line for _, line in islice(read_lines(path, encoding), 200) if line.strip()]
    return 4 * sum(bool(SENTENCE.search(line)) for line in lines) > len(lines)
