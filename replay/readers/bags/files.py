"""Recognises the files of a bag from their first bytes, without loading a reader."""

import re
from pathlib import Path

from online_wiener.core.signatures import ZSTD

ROS1, SQLITE, MCAP = "ROS 1 bag", "ROS 2 sqlite", "ROS 2 MCAP"
FORMATS = {b"#ROSBAG V2": ROS1, b"SQLite format 3\0": SQLITE, b"\x89MCAP0\r\n": MCAP}
"""The name of each kind of storage, by its signature."""
PACKED = "compressed ROS 2 bag"
_HEAD = 16


def bag_format(path: Path) -> str | None:
    """Return ROS1, SQLITE, MCAP or PACKED (any of them under zstd), or None if it is no bag."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if head.startswith(ZSTD):
        return PACKED if _format_of(_unpacked_head(path)) else None
    return _format_of(head)


def bag_files(folder: Path) -> list[Path]:
    """Return the bag files in a folder, in the order of the numbers in their names."""
    files = {file for file in folder.iterdir() if file.is_file() and bag_format(file)}
    # A player leaves a file beside its compressed copy, and so does a recorder that is stopped
    # while it compresses. Only the first has finished the copy, and written the metadata.
    is_finished = (folder / "metadata.yaml").is_file()
    for packed in [file for file in files if file.suffix in (".zstd", ".zst")]:
        if (plain := packed.with_suffix("")) in files:
            files.remove(plain if is_finished else packed)
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))


def _format_of(head: bytes) -> str | None:
    return next((name for magic, name in FORMATS.items() if head.startswith(magic)), None)


def _unpacked_head(path: Path) -> bytes:
    import zstandard

    try:
        with zstandard.open(path, "rb") as file:
            return bytes(file.read(_HEAD))
    except zstandard.ZstdError:
        return b""
