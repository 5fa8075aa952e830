"""Copies the bag files that cannot be read in place. The originals stay unchanged."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import zstandard

JOURNALS = ("-wal", "-journal")
"""The suffixes of the files that SQLite leaves beside a database that was not closed."""


def journals(database: Path) -> dict[str, Path]:
    """Return, by suffix, the files that hold changes which are not yet in a database."""
    beside = [(s, Path(f"{path}{s}")) for path in (database.resolve(), database) for s in JOURNALS]
    return {suffix: file for suffix, file in beside if file.is_file() and file.stat().st_size}


def recover(database: Path, copy: Path) -> None:
    """Write a `copy` of a database, with the changes in its journals applied."""
    shutil.copyfile(database, copy)
    for suffix, file in journals(database).items():
        shutil.copyfile(file, f"{copy}{suffix}")
    with closing(sqlite3.connect(copy)) as connection:
        connection.execute("PRAGMA synchronous = OFF")
        connection.execute("PRAGMA journal_mode = DELETE").fetchall()


def unpack(packed: Path, copy: Path) -> None:
    """Decompress the zstd file `packed` into `copy`."""
    with packed.open("rb") as source, copy.open("wb") as target:
        reader = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
        shutil.copyfileobj(reader, target)
