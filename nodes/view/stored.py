"""What the view keeps in the mission's folder, so that its page is the same after a restart."""

import json
import secrets
from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import Field

from nodes.messaging.folder import ERRORS_FILE, TOKEN_FILE
from online_wiener.core.config import Table
from online_wiener.core.errors import InputError
from online_wiener.core.files import replacing

ERRORS_VERSION = 1
TOKEN_VERSION = 1
TOKEN_BYTES = 16
"""The random bytes of a token. More are harder to guess, and longer to type on a phone."""

ErrorRow = tuple[int, float | None, float | None]
"""The samples in a map, and its expected and its true error, where those are known."""


class _ViewFile(Table):
    """A JSON file of this `name`, with these permissions."""

    name: ClassVar[str]
    mode: ClassVar[int] = 0o666

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        """Return what `save` left in a mission's `folder`, or None. Raise InputError if damaged."""
        path = folder / cls.name
        try:
            return cls.parse(json.loads(path.read_bytes()), "it")
        except FileNotFoundError:
            return None
        except ValueError:
            cure = "Delete it to have a new one made."
            raise InputError(f"{path} is damaged, or from a later release. {cure}") from None

    def save(self, folder: Path) -> None:
        """Write the file in a mission's `folder`, atomically. It may raise OSError."""
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(folder / self.name) as scratch:
            scratch.touch(self.mode)
            scratch.write_text(json.dumps(self.to_table()), encoding="utf-8")


class StoredErrors(_ViewFile):
    """The plot's rows for each of the `channels`, in a mission whose first stamp was `began`."""

    name = ERRORS_FILE
    format_version: int = Field(default=ERRORS_VERSION, ge=1, le=ERRORS_VERSION)
    began: str | None = None
    channels: tuple[tuple[ErrorRow, ...], ...] = ()


class StoredToken(_ViewFile):
    """The `token` in the page's address. Only its owner may read the file."""

    name, mode = TOKEN_FILE, 0o600
    format_version: int = Field(default=TOKEN_VERSION, ge=1, le=TOKEN_VERSION)
    token: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{22,}$")]

    @classmethod
    def of(cls, folder: Path) -> str:
        """Return the token of the mission in `folder`, which is made and saved if it has none."""
        if (stored := cls.load(folder)) is None:
            (stored := cls(token=secrets.token_urlsafe(TOKEN_BYTES))).save(folder)
        return stored.token
