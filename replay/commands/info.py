"""`online-wiener info`."""

from typing import Any

from nodes.commands.options import ConfigOption
from replay.commands import options


def info(
    logs: options.LogsArgument,
    config: ConfigOption = None,
    value: options.ValueOption = None,
    columns: options.ColumnsOption = None,
    fix: options.FixOption = None,
    motion: options.MotionOption = None,
    heading: options.HeadingOption = None,
    crs: options.CrsOption = None,
) -> None:
    """Show a log's columns or topics, rates, span, extent and problems."""
    from replay.describe import describe

    chosen: dict[str, Any] = {
        "value": value,
        "fix": fix,
        "motion": motion,
        "heading": heading,
        "crs": crs,
    }
    for path in logs:
        for line in describe(path, config, columns=options.names(columns), **chosen):
            options.say(line)
