"""Whether two paths lead to the same file, on any file system."""

from collections.abc import Hashable
from pathlib import Path


def file_identity(path: Path) -> Hashable:
    """Return a key that is equal for all the names of one existing file or folder.

    Resolved paths alone will not do: on macOS, Track.csv and track.csv are usually one file, but
    each resolves to itself. They only stand in on a file system that numbers no files.

    Raises:
        OSError: There is no such file.
    """
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
