"""A delimited text file as a source of readings."""

import math
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path
from statistics import median

from nodes.sensors.codes import CodeFilter, geographic_fault
from online_wiener.core.errors import InputError
from online_wiener.core.tables import units
from online_wiener.core.tables.clock import choose_clock
from online_wiener.core.tables.headers import ROLES, Column
from online_wiener.core.tables.numbers import Numbers, numbers_in
from online_wiener.core.tables.table import DELIMITERS, TextTable
from online_wiener.core.tables.times import Unwrapper
from online_wiener.core.text import Report
from replay.readers.delimited.quantities import Chooser, Pair, Quantity
from replay.readers.options import NONE, LogOptions
from replay.readers.readings import Reading, Source, Tally, ambiguous_value

FIELD_ROLES = ("value", "depth", "field")
NO_LOCK_DISTANCE = 20.0
"""Metres. Rows of 0,0 had no lock if the next fix is this far off, and as many usual steps."""
PROJECTED = 1e4
"""Metres. In coordinates this large, such as UTM's, 0,0 is never a position."""


class DelimitedSource(Source):
    """A table with a time, something to map, and any kind of navigation."""

    def __init__(self, path: Path, options: LogOptions) -> None:
        super().__init__(path, options)
        self._table = table = TextTable(path, options)
        if not table.has_header:
            raise InputError(
                f"{path} has no header. Name its {len(table.columns)} columns with --columns, "
                "such as time,vx,vy,value,x,y."
            )
        self._options, chooser = options, Chooser(table, options)
        self.choices.append(f"format: text with {DELIMITERS.get(table.delimiter, 'a delimiter')}")
        self._clock = None if options.row_interval else choose_clock(table, options)
        self._used = list(self._clock.columns) if self._clock else []
        if self._clock:
            titles = " and ".join(f'"{column.title}"' for column in self._clock.columns)
            self.choices.append(f"time: {titles}, as {self._clock.times.description}")
        self._choose_positions(chooser)
        self._choose_motion(chooser)
        if not (self.has_fixes or self.has_motion):
            raise InputError(
                f"{path} has no navigation among {table.listing()}. It needs x and y, latitude "
                "and longitude, vx and vy, or speed and heading. Name them in [log]."
            )
        self._choose_value()

    @classmethod
    def contents(cls, path: Path, options: LogOptions) -> Iterator[str]:
        """Yield each column's title and first cells."""
        table = TextTable(path, options)
        yield "columns:"
        for column in table.usable:
            yield f"  {column.title}: {', '.join(islice(table.cells(column), 3))}"

    def readings(self, tally: Tally, report: Report | None = None) -> Iterator[Reading]:
        """Read the file afresh, in its own order."""
        clock, cell = self._clock, _Cells(self._table, self._options, tally)
        unwrap = Unwrapper(clock.period) if clock and clock.period else None
        for index, (number, cells, fault) in enumerate(self._table.rows(report)):
            time = clock(cells) if clock else index * (self._options.row_interval or 0.0)
            if fault or not math.isfinite(time):
                if not self._table.is_header(number, cells):
                    tally.skipped[fault or "row: no time"] += 1
                continue
            reading = Reading(unwrap(time) if unwrap else time, number)
            reading.value = cell.one(self._value, cells, "sample")
            if self._fix:
                self._read_fix(reading, cell, cells, tally)
            if self._pose:
                reading.pose = cell.pair(self._pose, cells, "pose")
                if self.geographic_poses and reading.pose and geographic_fault(*reading.pose):
                    reading.pose = None
            self._read_motion(reading, cell, cells)
            yield reading
        if unwrap and unwrap.turns:
            tally.mended["time: clock with no date began again"] += unwrap.turns

    def _read_fix(self, reading: Reading, cell: "_Cells", cells: list[str], tally: Tally) -> None:
        fix = cell.pair(self._fix, cells, "fix") if self._fix else None
        if fix is None:
            return
        fault = geographic_fault(*fix) if self.geographic else None
        if fix == (0.0, 0.0) and self._zero_is_no_lock:
            fault = "0,0 before lock"
        elif self._lock and cells[self._lock.index].strip().lower() in ("0", "0.0", "false"):
            fault = "no lock"
        if fault:
            tally.skipped[f"fix: {fault}"] += 1
            return
        reading.fix = fix
        if self._fix_std:
            std = cell.one(self._fix_std, cells, "fix error")
            reading.fix_std = std if std and std > 0.0 else None

    def _read_motion(self, reading: Reading, cell: "_Cells", cells: list[str]) -> None:
        if self._velocity:
            reading.velocity = cell.pair(self._velocity, cells, "velocity")
        elif self._forward and self._angle:
            forward = cell.one(self._forward, cells, "velocity")
            left = cell.one(self._sideways, cells, "velocity") if self._sideways else 0.0
            if forward is not None and left is not None:
                reading.body = (forward, self._left * left)
            if (angle := cell.one(self._angle, cells, "heading")) is not None:
                reading.yaw = math.pi / 2 - angle if self._clockwise else angle

    def _choose_positions(self, chooser: Chooser) -> None:
        options = self._options
        degrees = chooser.geographic()
        self._fix = None if options.fix == NONE else degrees or chooser.metric()
        self._pose = chooser.axes(
            ("reckoned_x", "reckoned_y"), ("reckoned_east", "reckoned_north"), units.LENGTH
        )
        self.geographic = bool(degrees and self._fix)
        if options.position == "dead_reckoned" and self._fix:
            self._fix, self._pose, self.geographic_poses = None, self._fix, self.geographic
        error = chooser.column("fix_std", options.fix_std)
        self._fix_std = chooser.quantity(error, units.LENGTH) if error else None
        locks = [column for column in self._table.usable if column.rank("lock") == 1]
        self._lock = locks[0] if locks else None
        self._zero_is_no_lock = self._begins_without_lock()
        self.has_fixes = self._fix is not None
        self._note("fixes", self._fix)
        halves = (chooser.column(role) for role in ("x", "y", "latitude", "longitude"))
        if not (self._fix or self._pose or options.fix) and (
            half := next(filter(None, halves), None)
        ):
            self.warnings.append(f'{self.path.name}: "{half.title}" is no fix without its partner.')

    def _begins_without_lock(self) -> bool:
        if self._fix is None or self.geographic:
            return False
        cell = _Cells(self._table, self._options, Tally())
        rows = (cell.pair(self._fix, cells, "") for _, cells, _ in self._table.rows())
        zeros, real = 0, []
        for fix in filter(None, islice(rows, 20_000)):
            zeros += fix == (0.0, 0.0)
            real += [fix] * (fix != (0.0, 0.0))
            if len(real) == 20:
                break
        if len(real) < 2:
            return False
        away, step = math.hypot(*real[0]), median(math.dist(*ends) for ends in pairwise(real))
        return away > PROJECTED or (zeros > 1 and away > NO_LOCK_DISTANCE * max(step, 0.25))

    def _choose_motion(self, chooser: Chooser) -> None:
        options = self._options
        self._velocity: Pair | None = None
        self._forward: Quantity | None = None
        self._sideways: Quantity | None = None
        self._angle: Quantity | None = None
        self._left, self._clockwise = -1.0 if options.frame == "ned" else 1.0, True
        self.motion_named = bool(options.vx or options.speed or options.heading)
        if options.motion == NONE:
            self._pose = None
            return
        if self._pose and not self.motion_named:
            self.has_motion = self.has_poses = self.own_frame = True
            self._note("dead reckoning", self._pose)
            return
        self._pose, given = None, (options.vx, options.vy)
        if options.velocity_frame == "body":
            body = chooser.pair(("vx", "vy"), units.SPEED, given)
            self._forward, self._sideways = body or (None, None)
        elif not options.speed:
            self._velocity = chooser.axes(("vx", "vy"), ("v_east", "v_north"), units.SPEED, given)
        if self._velocity is None:
            self._choose_speed_and_heading(chooser)
        self.plain = self._velocity is not None
        self.has_motion = self.plain or self._angle is not None
        self._note("velocity", self._velocity)

    def _choose_speed_and_heading(self, chooser: Chooser) -> None:
        options, roles = self._options, ["heading", "yaw", "course"]
        if self._forward is None:
            forward = None if options.speed else chooser.column("forward")
            sideways = chooser.column("sideways") if forward else None
            if forward is None and (forward := chooser.column("speed", options.speed)):
                roles = roles if "water" in forward.key or forward.key == "stw" else roles[::-1]
            if forward is None:
                return
            self._forward = chooser.quantity(forward, units.SPEED)
            if sideways:
                self._sideways = chooser.quantity(sideways, units.SPEED)
                if any(word in sideways.key for word in ("starboard", "stbd", "right", "sway")):
                    self._left = -1.0
                elif any(word in sideways.key for word in ("port", "left")):
                    self._left = 1.0
        roles.sort(key=lambda role: role == "yaw")
        angle = next(filter(None, (chooser.column(r, options.heading) for r in roles)), None)
        if angle is None:
            return
        self._angle = chooser.quantity(angle, units.ANGLE, "deg")
        if angle.rank("yaw") is not None:
            self._clockwise = options.frame == "ned"
            if not angle.unit and max(map(abs, self._angle.sample(self._table)), default=0) < 6.3:
                self._angle = chooser.quantity(angle, units.ANGLE, "rad")
        self._note("speed", tuple(filter(None, (self._forward, self._sideways))))
        self._note("heading", (self._angle,))
        self.choices[-1] += ", clockwise from north" if self._clockwise else ", from east"

    def _choose_value(self) -> None:
        table = self._table
        if self._options.value:
            column = table.named(self._options.value)
        else:
            others = [c for c in table.usable if c not in self._used and self._is_numeric(c)]
            fields = [c for c in others if any(c.rank(role) is not None for role in FIELD_ROLES)]
            unknown = [c for c in others if all(c.rank(role) is None for role in ROLES)]
            found = table.playing("value") or fields or unknown
            if len(found) != 1:
                rest = [c for c in others if c not in fields]
                raise ambiguous_value(self.path, [column.title for column in fields + rest])
            column = found[0]
        numbers = numbers_in(table, column, self._options.decimal)
        size = units.LENGTH.get(units.unit_key(numbers.unit))
        self._value = Quantity(column, numbers, size or 1.0, numbers.unit)
        self.value_name, self.value_units = column.name, "m" if size else numbers.unit
        self._note("value", (self._value,))

    def _is_numeric(self, column: Column) -> bool:
        readers, cells = (
            [Numbers(c, column.unit) for c in (False, True)],
            self._table.sample(column),
        )
        return any(math.isfinite(read(cell)) for cell in cells for read in readers) or (
            column.rank("depth") is not None and bool(cells)
        )

    def _note(self, what: str, quantities: tuple[Quantity, ...] | None) -> None:
        if quantities:
            self._used += [quantity.column for quantity in quantities]
            self.choices.append(f"{what}: {' and '.join(map(str, quantities))}")


class _Cells:
    """Reads the cells of one pass, and counts those that hold no reading."""

    def __init__(self, table: TextTable, options: LogOptions, tally: Tally) -> None:
        self._table, self._codes, self._tally = table, options.no_reading, tally
        self._filters: dict[int, CodeFilter] = {}

    def one(self, quantity: Quantity, cells: list[str], what: str) -> float | None:
        if not cells[quantity.column.index].strip():
            return None
        number, fault = self._read(quantity, cells, what)
        if fault:
            self._tally.skipped[f"{what}: {fault}"] += 1
        return None if fault else number

    def pair(self, pair: Pair, cells: list[str], what: str) -> tuple[float, float] | None:
        if not (cells[pair[0].column.index].strip() or cells[pair[1].column.index].strip()):
            return None
        (a, fault), (b, other) = self._read(pair[0], cells, what), self._read(pair[1], cells, what)
        if fault or other:
            self._tally.skipped[f"{what}: {fault or other}"] += 1
            return None
        return a, b

    def _read(self, quantity: Quantity, cells: list[str], what: str) -> tuple[float, str | None]:
        index = quantity.column.index
        if index not in self._filters:
            self._filters[index] = CodeFilter(self._codes, weak=what in ("sample", "velocity"))
            self._filters[index].prime(quantity.sample(self._table))
        number = quantity.read(cells[index])
        return number * quantity.scale, self._filters[index].fault(number)
