"""How to read a log: the [log] table of mission.toml."""

from online_wiener.config import Table


class LogOptions(Table):
    """What a log does not say for itself."""

    value: str | None = None
    """The column, or /topic.field, to map."""
    columns: tuple[str, ...] | None = None
    """The names of a headerless file's columns; "_" skips one."""
