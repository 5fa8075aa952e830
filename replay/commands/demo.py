"""`online-wiener demo`."""

from pathlib import Path
from typing import Annotated

import typer

from online_wiener.commands.progress import progress
from replay.commands.replay import print_summary


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path(
        "demo"
    ),
    seed: Annotated[int, typer.Option(min=0, help="Chooses the seabed and the drift.")] = 0,
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help="tracking (default), streaming or schur.")
    ] = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Smooth the whole mission.")] = False,
) -> None:
    """Simulate a survey with drift, replay its log, and draw the map beside the truth."""
    from replay.demo import run_demo

    with progress() as report:
        result = run_demo(out, seed, report, estimator=estimator, smooth=smooth)
    print_summary(result.summary, out)
    typer.echo(f"Truth, estimate and error: see {out / 'demo.png'}")
