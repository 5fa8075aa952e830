"""`online-wiener demo`."""

from pathlib import Path
from typing import Annotated

import typer

from online_wiener.commands.progress import progress
from replay.commands.closing import print_summary
from replay.commands.options import SmoothOption


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path(
        "demo"
    ),
    seed: Annotated[int, typer.Option(min=0, help="Chooses the seabed and the drift.")] = 0,
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help="tracking (default), streaming or schur.")
    ] = None,
    smooth: SmoothOption = None,
) -> None:
    """Survey real relief under drift, and draw the map beside the truth and interpolation."""
    from replay.demo import run_demo

    with progress() as report:
        result = run_demo(out, seed, report, estimator=estimator, smooth=smooth)
    print_summary(result.summary, out)
    typer.echo(f"Truth, interpolation and our map: see {out / 'demo.png'}")
