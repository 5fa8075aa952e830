"""`online-wiener node`."""

from pathlib import Path
from typing import Annotated

import typer

from nodes.commands.options import ConfigOption, InsecureOption


def node(
    name: Annotated[
        str, typer.Argument(help="estimator, planner, simulator, recorder, view or bridge.")
    ],
    config: ConfigOption = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The mission's folder. A node resumes from it.")
    ] = Path("live"),
    insecure: InsecureOption = False,
) -> None:
    """Run one node of the live loop, until Ctrl-C."""
    import os

    # The nodes share the cores, and idle BLAS threads spin.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")

    from nodes.launching.launch import run_node
    from nodes.messaging.config import Mission

    run_node(name, Mission.load(config, out=out, insecure=insecure))
