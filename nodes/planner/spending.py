"""planner.json, from which a restarted planner knows how much of its budget is spent."""

import json
from contextlib import suppress
from pathlib import Path

from pydantic import Field

from nodes.messaging.folder import BUDGET_FILE
from online_wiener.core.config import Table
from online_wiener.core.errors import InputError
from online_wiener.core.files import replacing
from online_wiener.survey.settings import NotNegative

BUDGET_VERSION = 1


class Spending(Table):
    """The `seconds` and `metres` of the budget that were spent by the stamp `time`."""

    format_version: int = Field(default=BUDGET_VERSION, ge=1, le=BUDGET_VERSION)
    time: float
    seconds: NotNegative
    metres: NotNegative

    @classmethod
    def load(cls, folder: Path) -> "Spending | None":
        """Return what `save` left in a mission's `folder`, or None. Raise InputError if damaged."""
        path = folder / BUDGET_FILE
        with suppress(FileNotFoundError):
            try:
                return cls.parse(json.loads(path.read_bytes()), "it")
            except ValueError as error:
                raise InputError(
                    f"{path} is damaged, or from a later release ({error}) "
                    "Delete it to begin the budget afresh."
                ) from None
        return None

    def save(self, folder: Path) -> None:
        """Write the file in a mission's `folder`, atomically."""
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(folder / BUDGET_FILE) as scratch:
            scratch.write_text(json.dumps(self.to_table()), encoding="utf-8")
