"""`online-wiener reproduce`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from online_wiener.commands.progress import progress
from online_wiener.core.text import printable


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the figures and the table.")] = Path(
        "reproduce"
    ),
    quick: Annotated[
        bool, typer.Option("--quick", help="A tenth of the simulations, and a short descent.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Run the paper's four benchmarks, and set the results beside its claims."""
    from online_wiener.paper.benchmarks import findings, run_benchmarks
    from online_wiener.paper.figures import draw_figures

    out.mkdir(parents=True, exist_ok=True)
    with progress() as report:
        results = run_benchmarks(quick, seed, partial(report, "Simulating"))
    draw_figures(out, results)
    rows = [("at process variance 0.001 and 0.01", "the paper", "here"), ("---",) * 3]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows + findings(results))
    (out / "findings.md").write_text(table, encoding="utf-8")
    typer.echo(f"{table}The figures and this table are in {printable(str(out))}")
