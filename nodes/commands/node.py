"""`online-wiener node`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from nodes.commands.options import ConfigOption, InsecureOption
from nodes.commands.system import require_posix
from online_wiener.core.processes import ONE_BLAS_THREAD


def node(
    name: Annotated[
        str, typer.Argument(help="estimator, planner, simulator, recorder, view, bridge or link.")
    ],
    config: ConfigOption = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The mission's folder. A node resumes from it.")
    ] = Path("live"),
    insecure: InsecureOption = False,
) -> None:
    """Run one node of the live loop, until Ctrl-C."""
    require_posix("node")
    for variable, value in ONE_BLAS_THREAD.items():  # NumPy reads them when it is imported
        os.environ.setdefault(variable, value)

    from nodes.launching.launch import run_node
    from nodes.messaging.config import MissionConfig

    run_node(name, MissionConfig.load(config, out=out, insecure=insecure))
