"""The [log] table of mission.toml, which says how to read a log."""

from typing import TYPE_CHECKING, Any

from online_wiener.core.config import Table
from online_wiener.sensors.keys import LogKeys


class LogOptions(Table, LogKeys):
    """The `LogKeys` that a user gives, checked."""

    if TYPE_CHECKING:  # which would otherwise see no key of a plain base class

        def __init__(self, /, **values: Any) -> None: ...
