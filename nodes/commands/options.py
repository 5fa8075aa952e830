"""Flags that the commands of the nodes share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="The mission's TOML file.")
]
InsecureOption = Annotated[
    bool, typer.Option("--insecure", help="Allow addresses beyond loopback without CURVE keys.")
]
