"""What a table in a text file may not say for itself."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from online_wiener.core.config import Table


class TableOptions(Table):
    """None always means that the reader works it out."""

    section: ClassVar[str] = "[log]"
    """The table of the config that holds these keys, for the advice in an error."""

    columns: tuple[str, ...] | None = None
    """The names of a headerless file's columns; "_" skips one."""
    time: str | None = None
    date: str | None = None
    units: dict[str, str] | None = None
    """Units by column name, where the header gives none or the wrong one."""
    time_format: str | None = None
    """The time column's format for `datetime.strptime`."""
    day_first: bool | None = None
    """Whether 01/02/2025 is in February."""
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
