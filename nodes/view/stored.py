"""What the view keeps in the mission's folder, so that its page is the same after a restart."""

import secrets
from pathlib import Path
from typing import Annotated

from pydantic import Field

from nodes.messaging.folder import ERRORS_FILE, TOKEN_FILE
from nodes.messaging.stored import StoredTable

ERRORS_VERSION = 1
TOKEN_VERSION = 1
TOKEN_BYTES = 16
"""The random bytes of a token. More are harder to guess, and longer to type on a phone."""

ErrorRow = tuple[int, float | None, float | None]
"""The samples in a map, and its expected and its true error, where those are known."""


class StoredErrors(StoredTable):
    """The plot's rows for each of the `channels`, in a mission whose first stamp was `began`."""

    name = ERRORS_FILE
    format_version: int = Field(default=ERRORS_VERSION, ge=1, le=ERRORS_VERSION)
    began: str | None = None
    channels: tuple[tuple[ErrorRow, ...], ...] = ()


class StoredToken(StoredTable):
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
