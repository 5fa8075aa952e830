"""Shows the progress of long work on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from online_wiener.core.text import printable

Report = Callable[[str, float], None]
"""Takes the name of a stage and the share of it that is done, from 0 to 1."""


@contextmanager
def progress() -> Iterator[Report]:
    """Yield a Report that draws a bar for each stage or, off a terminal, prints each quarter."""
    if not sys.stderr.isatty():
        quarters: dict[str, int] = {}

        def print_quarter(stage: str, done: float) -> None:
            if int(4 * done) > quarters.get(stage, -1):
                quarters[stage] = int(4 * done)
                print(f"{printable(stage)}: {done:.0%}", file=sys.stderr, flush=True)

        yield print_quarter
        return
    from rich.console import Console  # slow to load, and only a terminal needs it
    from rich.progress import Progress, TaskID, TextColumn

    name = TextColumn("{task.description}", "progress.description", markup=False)
    tasks: dict[str, TaskID] = {}
    with Progress(name, *Progress.get_default_columns()[1:], console=Console(stderr=True)) as bars:

        def draw(stage: str, done: float) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(printable(stage), total=1.0)
            bars.update(tasks[stage], completed=done)

        yield draw
