"""Which files are bags, told with no reader loaded."""

import re
from pathlib import Path

ROS1, SQLITE, MCAP = "ROS 1 bag", "ROS 2 sqlite", "ROS 2 MCAP"
FORMATS = {b"#ROSBAG V2": ROS1, b"SQLite format 3\0": SQLITE, b"\x89MCAP0\r\n": MCAP}


def bag_format(path: Path) -> str | None:
    """Return the name of a file's storage, told from its first bytes, if it is a bag."""
    with path.open("rb") as file:
        head = file.read(16)
    return next((name for magic, name in FORMATS.items() if head.startswith(magic)), None)


def bag_files(folder: Path) -> list[Path]:
    """Return the bag files in a folder, in the order of the numbers in their names."""
    files = [file for file in folder.iterdir() if file.is_file() and bag_format(file)]
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))
