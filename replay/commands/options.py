"""Flags that the commands on logs share."""

from pathlib import Path
from typing import Annotated

import typer

LogsArgument = Annotated[
    list[Path], typer.Argument(metavar="LOG...", help="Text, NMEA, ROS bags or recordings.")
]
ValueOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The column or /topic.field to map.")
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
SmoothOption = Annotated[
    bool | None,
    typer.Option(
        "--smooth/--no-smooth",
        help="Refine the map and the track, or keep the filter's own.",
        show_default="refine, unless the estimator is affine",
    ),
]


def names(text: str | None) -> tuple[str, ...] | None:
    """Split a flag's list."""
    return tuple(text.split(",")) if text else None
