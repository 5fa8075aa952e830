"""`online-wiener info`."""

from typing import Any

from nodes.commands.options import ConfigOption
from replay.commands import options


@options.with_reading_flags
def info(
    logs: options.LogsArgument, config: ConfigOption = None, *, reading: dict[str, Any]
) -> None:
    """Show a log's columns or topics, rates, span, extent and problems."""
    from replay.describe import show

    show(logs, config, **reading)
