"""Shows the progress of long work on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from online_wiener.core.text import printable

Report = Callable[[str, float], None]
"""Takes the name of a stage and the share of it that is done, from 0 to 1."""


@contextmanager
def progress() -> Iterator[Report]:
    """Yield a Report that draws a bar for each stage or, off a terminal, prints each quarter."""
    from rich.console import Console
    from rich.progress import Progress, TaskID, TextColumn

    console = Console(stderr=True)
    name = TextColumn("{task.description}", "progress.description", markup=False)
    columns = name, *Progress.get_default_columns()[1:]
    bars = Progress(*columns, console=console, disable=not console.is_terminal)
    tasks: dict[str, TaskID] = {}
    quarters: dict[str, int] = {}

    def report(stage: str, done: float) -> None:
        if stage not in tasks:
            tasks[stage] = bars.add_task(printable(stage), total=1.0)
        bars.update(tasks[stage], completed=done)
        if not console.is_terminal and int(4 * done) > quarters.get(stage, -1):
            quarters[stage] = int(4 * done)
            console.out(f"{printable(stage)}: {done:.0%}", highlight=False)

    if console.is_terminal:
        with bars:
            yield report
    else:
        yield report
