"""`online-wiener record`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from nodes.commands.options import ConfigOption, InsecureOption
from nodes.commands.system import require_posix
from nodes.messaging.folder import RECORDING_FILE
from online_wiener.core.text import printable


def record(
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="A file named *.mcap, or a folder.")
    ] = Path(RECORDING_FILE),
    config: ConfigOption = None,
    duration: Annotated[float, typer.Option(min=0, help="Stop after these seconds.")] = math.inf,
    insecure: InsecureOption = False,
) -> None:
    """Record a running system until Ctrl-C. The estimator's inputs are kept from its start."""
    require_posix("record")
    from nodes.launching.launch import stop_on_signals
    from nodes.messaging.config import MissionConfig
    from nodes.recorder.node import Listener

    path = out if out.suffix == ".mcap" else out / RECORDING_FILE
    recorder = Listener(MissionConfig.load(config, insecure=insecure), path)
    with stop_on_signals(recorder.stop), recorder:
        recorder.say("ready")
        recorder.run_until(lambda: recorder.stopping, duration)
    typer.echo(f"Recorded {recorder.figures()['events']:,} events to {printable(str(path))}")
