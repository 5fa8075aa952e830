"""Flags that the commands on logs share."""

from pathlib import Path
from typing import Annotated

import typer

from online_wiener.core.text import printable

LogsArgument = Annotated[
    list[Path],
    typer.Argument(
        metavar="LOG...", help="Text, NMEA, GPX, GeoJSON, autopilot logs, ROS bags or recordings."
    ),
]
ValueOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="The column, MESSAGE.field or /topic.field to map; A,B,C maps a norm."
    ),
]
ColumnsOption = Annotated[
    str | None, typer.Option(metavar="NAME,...", help="Name the columns; _ skips one.")
]
FixOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The topic or sentence of fixes, or none.")
]
MotionOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="That of dead reckoning, or none.")
]
HeadingOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The column, topic or sentence of the heading.")
]
CrsOption = Annotated[
    str | None, typer.Option(metavar="EPSG:N", help="The coordinate system of the log's x and y.")
]
SmoothOption = Annotated[
    bool | None,
    typer.Option(
        "--smooth/--no-smooth",
        help="Refine the map and the track, or keep the filter's own.",
        show_default="refine, unless the estimator is affine",
    ),
]


def say(line: str) -> None:
    """Print a line that may quote a user's file."""
    typer.echo(printable(line))


def names(text: str | None) -> tuple[str, ...] | None:
    """Split a flag's list."""
    return tuple(text.split(",")) if text else None
