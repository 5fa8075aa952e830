"""Text files, as editors and loggers save them."""

from pathlib import Path
from typing import TextIO


def open_text(path: Path) -> TextIO:
    """Open `path` for reading, with every kind of line end turned into a newline."""
    return path.open(encoding="utf-8-sig")
