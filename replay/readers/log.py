"""A mission's files as one stream of survey events."""

import csv
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from online_wiener.survey.events import Event, Fix, NewLeg, Sample, Velocity
from online_wiener.text import open_text
from replay.readers.options import LogOptions


class Log:
    """The files of a mission, each of which begins a leg."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = list(paths)
        self.skipped: Counter[str] = Counter()
        self.mended: Counter[str] = Counter()
        self.choices: list[str] = []
        self.settings: dict[str, Any] = {}

    def events(self, report: Callable[[float], None] | None = None) -> Iterator[Event]:
        """Read the files afresh. `report` takes the share that has been read."""
        for done, path in enumerate(self.paths, 1):
            with open_text(path) as file:
                for index, row in enumerate(csv.DictReader(file)):
                    time = float(row["time"])
                    if index == 0:
                        yield NewLeg(time)
                    if row.get("x"):
                        yield Fix(time, float(row["x"]), float(row["y"]))
                    if row.get("vx"):
                        yield Velocity(time, float(row["vx"]), float(row["vy"]))
                    if row.get("value"):
                        yield Sample(time, float(row["value"]))
            if report:
                report(done / len(self.paths))

    def split(self) -> list["Log"]:
        """Return a Log for each file."""
        return [Log([path]) for path in self.paths]


def open_log(
    paths: Sequence[Path], options: LogOptions, origin: tuple[float, float] | None = None
) -> Log:
    """Open the files of a mission."""
    return Log(paths)
