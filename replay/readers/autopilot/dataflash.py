"""Decodes ArduPilot's DataFlash logs, binary and text.

A log defines its own messages in FMT records. pymavlink gives each message's layout, scales and
units from those. The records are found here, because pymavlink's own readers print, and stop at the
first record that they do not know.
"""

import math
import mmap
import struct
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from online_wiener.core.extras import library
from online_wiener.core.text import read_lines
from online_wiener.sensors.keys import LogKeys
from online_wiener.sensors.mavlink.streams import (
    DAMAGED,
    Columns,
    Stream,
    Wanted,
    by_instance,
    text_of,
    unpack,
)
from online_wiener.sensors.readings import CUT_FILE, FaultCounts

_SYNC = b"\xa3\x95"
_RECORD_HEADER = 3
_FMT, _FMT_LAYOUT = 0x80, struct.Struct("<BB4s16s64s")
_ON_UNITS = ("UNIT", "MULT", "FMTU")
"""The messages that state the units and multipliers of the others. They are always kept."""
_INSTANCE_UNIT = "#"
_INSTANCES = ("I", "Inst", "Instance", "C", "Core", "IMU")
"""Usual names of a second column that numbers a sensor's instances, for a log with no FMTU."""
_TIME_COLUMNS = {"TimeUS": 1e6, "TimeMS": 1e3}
"""The columns that may hold the time since boot, each with its ticks in a second."""
_TEXT_CODES = "nNZ"


@dataclass(eq=False)
class _Records:
    """The records of one message: their bytes from a binary log, or their cells from a text."""

    layout: Any
    """pymavlink's DFFormat."""
    places: "array[int]" = field(default_factory=lambda: array("q"))
    packed: bytearray = field(default_factory=bytearray)
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    texts: dict[int, list[str]] = field(default_factory=dict)

    def add_cells(self, number: int, cells: list[str]) -> None:
        self.places.append(number)
        self.numbers.extend(map(_number, cells))
        for index, code in enumerate(self.layout.format):
            if code in _TEXT_CODES:
                self.texts.setdefault(index, []).append(cells[index].strip())

    def columns(self) -> Columns:
        layout = self.layout
        if self.packed:
            return unpack(self.packed, layout.columns, layout.msg_struct, layout.len - 3)
        table = np.frombuffer(self.numbers).reshape(len(self.places), -1)
        return {
            name: np.array(self.texts[i]) if i in self.texts else table[:, i]
            for i, name in enumerate(layout.columns)
        }


class _Definitions:
    """The FMT records of one log, and the records that are kept under each."""

    def __init__(self, path: Path, wanted: Wanted, tally: FaultCounts) -> None:
        self._library = library("pymavlink.DFReader", path)
        self._wanted, self._tally = wanted, tally
        self._kept: dict[tuple[str, str, str], _Records] = {}

    def add(
        self, kind: int, size: int | None, name: str, codes: str, names: str
    ) -> _Records | None:
        """Take a FMT record. Return where its message's records go, or None to drop them."""
        if not (self._wanted(name) or name in _ON_UNITS):
            return None
        known = self._library.FORMAT_TO_STRUCT
        if not (codes and set(codes) <= set(known)) or size not in (
            None,
            _RECORD_HEADER + struct.calcsize("<" + "".join(known[code][0] for code in codes)),
        ):
            self._tally.skipped["message: its definition is damaged"] += 1
            return None
        # The names have 64 characters, which may not reach the last field.
        titles = [*names.split(","), *(f"_{i}" for i in range(len(codes)))][: len(codes)]
        layout = self._library.DFFormat(kind, name, size, codes, ",".join(titles) or "_")
        return self._kept.setdefault((name, codes, names), _Records(layout))

    def streams(self) -> Iterator[Stream]:
        """Yield the wanted streams. Of a message with two definitions, the commoner is kept."""
        by_name: dict[str, _Records] = {}
        for records in sorted(self._kept.values(), key=lambda each: -len(each.places)):
            if records.places and by_name.setdefault(records.layout.name, records) is not records:
                self._tally.skipped["message: defined in two ways"] += len(records.places)
        self._set_units(by_name)
        for name, records in by_name.items():
            if self._wanted(name):
                yield from _streams(records)

    def _set_units(self, by_name: dict[str, _Records]) -> None:
        def rows(name: str, *titles: str) -> Iterator[tuple[Any, ...]]:
            columns = by_name[name].columns() if name in by_name else {}
            return zip(*(columns[t].tolist() if t in columns else [] for t in titles), strict=False)

        symbols = {code: chr(code) for code in range(128)}
        units = {symbols.get(code): text_of(label) for code, label in rows("UNIT", "Id", "Label")}
        factors = {
            symbols.get(code): float(f"{_number(str(factor)):.7g}")
            for code, factor in rows("MULT", "Id", "Mult")
        }
        layouts = {records.layout.type: records.layout for records in by_name.values()}
        for kind, unit_ids, factor_ids in rows("FMTU", "FmtType", "UnitIds", "MultIds"):
            if layout := layouts.get(kind):
                width = len(layout.columns)
                letters = text_of(unit_ids)[:width]
                if _INSTANCE_UNIT in letters:  # set here, since pymavlink fails on some types
                    layout.instance_field = layout.columns[letters.index(_INSTANCE_UNIT)]
                layout.set_unit_ids(letters.replace(_INSTANCE_UNIT, "-"), units)
                layout.set_mult_ids(text_of(factor_ids).ljust(width), factors)


@contextmanager
def mapped(path: Path) -> Iterator[mmap.mmap]:
    """Map a file into memory for reading, so that it need not be loaded whole."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield data


def read_binary(path: Path, options: LogKeys, wanted: Wanted, tally: FaultCounts) -> list[Stream]:
    """Decode the `wanted` messages of a .BIN file, and count its damage in `tally`."""
    definitions = _Definitions(path, wanted, tally)
    sizes = [0] * 256
    sizes[_FMT] = _RECORD_HEADER + _FMT_LAYOUT.size
    kept: list[_Records | None] = [None] * 256
    with mapped(path) as data:
        for place, (kind, start, end) in enumerate(_records(data, sizes, tally), 1):
            if records := kept[kind]:
                records.packed += data[start:end]
                records.places.append(place)
            elif kind == _FMT:
                defined, size, *texts = _FMT_LAYOUT.unpack(data[start:end])
                if defined != _FMT and size >= _RECORD_HEADER:
                    sizes[defined] = size
                    kept[defined] = definitions.add(defined, size, *map(text_of, texts))
    return list(definitions.streams())


def _records(
    data: mmap.mmap, sizes: list[int], tally: FaultCounts
) -> Iterator[tuple[int, int, int]]:
    """Yield each record's type, and the start and end of its fields in `data`.

    `sizes` has the bytes of each type, and the caller fills it in as FMT records come. A record has
    no checksum, so it is trusted only if another follows it directly, or none ever does.
    """
    start, length = data.find(_SYNC), len(data)
    lost = start != 0
    tally.skipped.update([DAMAGED] * lost)
    while 0 <= start <= length - _RECORD_HEADER:
        kind = data[start + 2]
        end = start + sizes[kind]
        if end > length:
            break
        if end > start and (data[end : end + 2] == _SYNC or data.find(_SYNC, end - 1) < 0):
            yield kind, start + _RECORD_HEADER, end
            start, lost = end, False
            if data[end : end + 2] != _SYNC:
                break
        else:
            tally.skipped.update([DAMAGED] * (not lost))
            start, lost = data.find(_SYNC, start + 1), True
    if start >= 0 and data[start : start + 4096].strip(b"\0\xff"):
        tally.mended[CUT_FILE] += 1


def read_text(path: Path, options: LogKeys, wanted: Wanted, tally: FaultCounts) -> list[Stream]:
    """Decode the `wanted` messages of a .log file, whose numbers are already scaled."""
    definitions = _Definitions(path, wanted, tally)
    kept: dict[str, _Records | None] = {}
    for number, line in read_lines(path, options.encoding):
        name, _, rest = line.partition(",")
        name = name.strip(" \t\n\0\x1a\ufeff")
        if name == "FMT":
            cells = [cell.strip() for cell in rest.split(",")]
            if len(cells) < 4 or not cells[0].isdecimal() or len(cells[0]) > 3:
                tally.skipped[DAMAGED] += 1
            elif cells[2] != "FMT":
                names = ",".join(filter(None, cells[4:]))
                kept[cells[2]] = definitions.add(int(cells[0]), None, cells[2], cells[3], names)
        elif records := kept.get(name):
            if not (cells := _cells(rest, records.layout.format)):
                tally.skipped["line: wrong number of fields"] += 1
                continue
            if not line.endswith("\n"):  # its last number may have lost digits
                cells[-1] = ""
            records.add_cells(number, cells)
        elif name and name not in kept:
            tally.skipped["line: no message that the log defines"] += 1
    return list(definitions.streams())


def _cells(line: str, codes: str) -> list[str]:
    """Return a cell for each of `codes`, or [] if the line has too few cells or too many.

    Extra cells are allowed where a field is text or an array, which may hold commas.
    """
    cells = line.split(",")
    is_open = codes[-1] in _TEXT_CODES or "a" in codes or "Z" in codes
    if len(cells) < len(codes) or (not is_open and "".join(cells[len(codes) :]).strip()):
        return []
    return cells[: len(codes)]


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _streams(records: _Records) -> Iterator[Stream]:
    layout, columns = records.layout, records.columns()
    # Before TimeUS, a GPS record's TimeMS was the time of the week, and T that since the start.
    clocks = {"T": 1e3} if "Week" in columns and "T" in columns else _TIME_COLUMNS
    stamps = np.full(len(records.places), np.nan)
    if clock := next((c for c in clocks if c in columns and columns[c].dtype.kind in "iuf"), None):
        stamps = columns.pop(clock).astype(np.float64) / clocks[clock]
    scales = zip(layout.columns, layout.msg_mults, strict=True) if records.packed else ()
    whole = Stream(
        layout.name,
        columns,
        stamps,
        np.array(records.places),
        units=dict(zip(layout.columns, layout.units or (), strict=False)),
        divisors={name: round(1 / scale) for name, scale in scales if scale},
    )
    is_instance = layout.format[1:2] == "B" and layout.columns[1] in _INSTANCES
    return by_instance(whole, layout.instance_field or (layout.columns[1] if is_instance else None))
