"""What a log holds, and what is wrong with it."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from online_wiener.core.errors import InputError
from online_wiener.mission.events import Fix, NewLeg, Sample, Velocity
from replay.readers.formats import source_class
from replay.readers.log import Log
from replay.readers.options import LogOptions
from replay.readers.readings import AmbiguousValueError
from replay.run import PathLike, open_mission


def describe(path: Path, config: PathLike | None = None, **changes: Any) -> Iterator[str]:
    """Yield lines on a log's columns or topics, rates, span, extent and problems."""
    yield str(path)
    problem = None
    try:
        try:
            log, tables = open_mission([path], config, **changes)
        except AmbiguousValueError as error:
            problem = str(error)
            log, tables = open_mission([path], config, **changes | {"value": error.candidates[0]})
    except InputError:
        yield from _contents(path, LogOptions())
        raise
    yield from _contents(path, LogOptions(**tables.get("log", {})))
    yield from (f"  {line}" for line in log.choices)
    yield from _statistics(log)
    problems = [f"skipped {n:,}: {reason}" for reason, n in sorted(log.tally.skipped.items())]
    problems += [f"mended {n:,}: {reason}" for reason, n in sorted(log.tally.mended.items())]
    problems += log.warnings + ([f"{problem} The first stood in above."] if problem else [])
    yield "  problems:" + ("" if problems else " none")
    yield from (f"    {line}" for line in problems)


def _contents(path: Path, options: LogOptions) -> Iterator[str]:
    return (f"  {line}" for line in source_class(path, options).contents(path, options))


def _statistics(log: Log) -> Iterator[str]:
    counts: Counter[type] = Counter()
    low, high = [math.inf] * 4, [-math.inf] * 4  # of time, x, y and the value
    span, time, position, velocity = 0.0, None, None, 0j
    for event in log.events():
        counts[type(event)] += 1
        if isinstance(event, NewLeg):
            time, position, velocity = None, None, 0j
            continue
        step = max(event.time - time, 0.0) if time is not None else 0.0
        span, time, seen = span + step, event.time, {0: event.time}
        if isinstance(event, Fix):
            position = complex(event.x, event.y)
        elif position is not None:
            position += velocity * step
        if isinstance(event, Velocity):
            velocity = complex(event.vx, event.vy)
        if position is not None:
            seen |= {1: position.real, 2: position.imag}
        if isinstance(event, Sample):
            seen[3] = event.value
        for i, value in seen.items():
            low[i], high[i] = min(low[i], value), max(high[i], value)
    yield f"  span: {span:,.1f} s, from time {low[0]:.13g} to {high[0]:.13g}"
    yield f"  legs: {max(counts[NewLeg], 1):,}"
    for kind, name in ((Sample, "samples"), (Velocity, "velocities"), (Fix, "fixes")):
        yield f"  {name}: {counts[kind]:,}" + (f", {counts[kind] / span:.3g} Hz" if span else "")
    origin = log.settings.get("origin")
    about = f", about latitude {origin[0]} and longitude {origin[1]}" if origin else ""
    x, y = (f"{low[i]:,.2f} to {high[i]:,.2f} m" for i in (1, 2))
    yield f"  extent: x {x}, y {y}{about}"
    yield f"  values: {low[3]:.6g} to {high[3]:.6g} {log.settings.get('value_units', '')}".rstrip()
