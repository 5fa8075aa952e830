"""A small JSON file that a node keeps in the mission's folder, to go on from after a restart."""

import json
from pathlib import Path
from typing import ClassVar, Self

from online_wiener.core.config import Table
from online_wiener.core.errors import InputError
from online_wiener.core.files import replacing


class StoredTable(Table):
    """A JSON file of this `name`, with the permissions `mode`."""

    name: ClassVar[str]
    mode: ClassVar[int] = 0o666
    if_damaged: ClassVar[str] = (
        "{path} is damaged, or from a later release. Delete it to have a new one made."
    )
    """What to say then. It may quote the `error`, unless the file holds a secret."""

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        """Return what `save` left in a mission's `folder`, or None. Raise InputError if damaged."""
        path = folder / cls.name
        try:
            return cls.parse(json.loads(path.read_bytes()), "it")
        except FileNotFoundError:
            return None
        except ValueError as error:
            raise InputError(cls.if_damaged.format(path=path, error=error)) from None

    def save(self, folder: Path) -> None:
        """Write the file in a mission's `folder`, atomically. It may raise OSError."""
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(folder / self.name) as scratch:
            scratch.touch(self.mode)
            scratch.write_text(json.dumps(self.to_table()), encoding="utf-8")
