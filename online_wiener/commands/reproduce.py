"""`online-wiener reproduce`: the paper's four benchmarks."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from online_wiener.commands.progress import progress
from online_wiener.core.text import printable


def reproduce(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the figures and the table.")
    ] = Path("reproduce"),
    quick: Annotated[
        bool,
        typer.Option("--quick", help="Run 1,000 simulations, not 10,000, and a short descent."),
    ] = False,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="The seed of the random draws.")
    ] = 0,
) -> None:
    """Run the paper's four benchmarks, and set the results beside its claims."""
    from online_wiener.paper.benchmarks import run_benchmarks
    from online_wiener.paper.figures import draw_figures, write_findings

    out.mkdir(parents=True, exist_ok=True)
    with progress() as report:
        results = run_benchmarks(quick, seed, partial(report, "Simulating"))
    draw_figures(out, results)
    table = write_findings(out, results)
    typer.echo(f"{table}The figures and this table are in {printable(str(out))}")
