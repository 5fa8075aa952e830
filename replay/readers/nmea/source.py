"""NMEA 0183 as a source of readings. A sentence with no time takes that of the last with one."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any

import pynmea2

from nodes.sensors.codes import CodeFilter, geographic_fault
from online_wiener.core.errors import InputError
from online_wiener.core.tables.times import DAY, HOUR
from online_wiener.core.tables.units import FATHOM, FOOT, KNOT
from online_wiener.core.text import Report, listing, read_lines
from replay.readers.nmea.recognition import SENTENCE
from replay.readers.options import NONE, LogOptions
from replay.readers.readings import Pair, Reading, Source, Tally, ambiguous_value

SURVEYED = 20_000
"""The choices are made from this many sentences."""

DEPTHS = ("DPT", "DBT", "DBS", "DBK")
FIXES = ("GGA", "RMC", "GNS", "GLL")
MOTIONS = ("RMC", "VTG", "VHW")
HEADINGS = ("HDT", "THS", "HDG", "HDM")
"""Each in order of preference."""
TIMED = (*FIXES, "ZDA")


class NmeaSource(Source):
    """Fixes, course and speed, and a depth or any other numeric field."""

    def __init__(self, path: Path, options: LogOptions) -> None:
        super().__init__(path, options)
        self._options, self._checksums, self._first_day = options, False, 0.0
        self.counts: Counter[str] = Counter()
        found = self._survey()
        self.choices.append("format: NMEA 0183")
        self._fix = self._choose("fix", options.fix, [k for k in FIXES if found["fix", k]])
        self._heading = self._choose(
            "heading", options.heading, [k for k in HEADINGS if found["yaw", k]], quiet=True
        )
        motions = [k for k in MOTIONS if found["body", k] and (found["yaw", k] or self._heading)]
        self._motion = self._choose("motion", options.motion, motions)
        if self._motion is None or (found["yaw", self._motion] and not options.heading):
            self._heading = self._motion
        else:
            self.choices.append(f"heading: {self._heading}")
        self.has_fixes = self.geographic = self._fix is not None
        self.has_motion, self.motion_named = self._motion is not None, bool(options.motion)
        if not (self.has_fixes or self.has_motion):
            raise InputError(f"{path} has no valid fix ({', '.join(FIXES)}) and no speed.")
        self._choose_value([k for k in (*DEPTHS, "MTW") if found["value", k]])

    @classmethod
    def contents(cls, path: Path, options: LogOptions) -> Iterator[str]:
        """Yield the number of each kind of sentence."""
        lines = (line for _, line in read_lines(path, options.encoding))
        counts = Counter(match[1] for line in lines for match in SENTENCE.finditer(line))
        yield "sentences: " + ", ".join(f"{n:,} {kind}" for kind, n in sorted(counts.items()))

    def readings(self, tally: Tally, report: Report | None = None) -> Iterator[Reading]:
        """Read the file afresh, in its own order."""
        clock, codes = _Clock(self._first_day), CodeFilter(self._options.no_reading)
        used = {self._value, self._fix, self._motion, self._heading}
        for number, kind, sentence in self._sentences(tally, report):
            time = clock.advance(kind, sentence)
            if kind not in used:
                continue
            if time is None:
                tally.skipped["sentence: before any time"] += 1
                continue
            reading = Reading(time, number, kind)
            if kind == self._value:
                value = _value(kind, sentence, self._field)
                if fault := codes.fault(value):
                    tally.skipped[f"sample: {'empty' if math.isnan(value) else fault}"] += 1
                reading.value = None if fault else value
            if kind == self._fix:
                reading.fix, fault = _fix(kind, sentence)
                if fault:
                    tally.skipped[f"fix: {fault}"] += 1
            if kind == self._motion and math.isfinite(speed := _speed(kind, sentence)):
                reading.body = (speed, 0.0)
            if kind == self._heading and math.isfinite(heading := _heading(kind, sentence)):
                reading.yaw = math.radians(90.0 - heading)
            yield reading

    def _sentences(self, tally: Tally, report: Report | None) -> Iterator[tuple[int, str, Any]]:
        for number, line in read_lines(self.path, self._options.encoding, report):
            matches = list(SENTENCE.finditer(line))
            if not matches and line.strip() and "!AI" not in line and "$P" not in line:
                tally.skipped["line: no sentence"] += 1
            for match in matches:
                if self._checksums and not match[2]:
                    tally.skipped["sentence: cut short"] += 1
                    continue
                try:
                    yield number, match[1], pynmea2.parse(match[0])
                except pynmea2.ChecksumError:
                    tally.skipped["sentence: bad checksum"] += 1
                except pynmea2.SentenceTypeError:
                    continue
                except pynmea2.ParseError:
                    tally.skipped["sentence: malformed"] += 1

    def _survey(self) -> Counter[tuple[str, str]]:
        """Count the sentences that hold each quantity, and find the date of the first."""
        found: Counter[tuple[str, str]] = Counter()
        clock = _Clock(0.0)
        for _, kind, sentence in islice(self._sentences(Tally(), None), SURVEYED):
            self.counts[kind] += 1
            clock.advance(kind, sentence)
            found["fix", kind] += kind in FIXES and _fix(kind, sentence)[0] is not None
            found["body", kind] += math.isfinite(_speed(kind, sentence))
            found["yaw", kind] += math.isfinite(_heading(kind, sentence))
            found["value", kind] += math.isfinite(_value(kind, sentence, ""))
        if clock.time is None:
            raise InputError(f"{self.path} has no sentence with a time ({', '.join(TIMED)}).")
        lines = (line for _, line in islice(read_lines(self.path, self._options.encoding), 200))
        sums = [bool(match[2]) for line in lines for match in SENTENCE.finditer(line)]
        self._checksums, self._first_day = sum(sums) > 0.9 * len(sums), clock.first_day or 0.0
        return found

    def _choose(
        self, what: str, given: str | None, kinds: Sequence[str], quiet: bool = False
    ) -> str | None:
        if given == NONE:
            return None
        if given and given[-3:].upper() not in kinds:
            raise InputError(
                f"{self.path}: {what} cannot be {given}. Choose from {listing(kinds)}."
            )
        kind = given[-3:].upper() if given else next(iter(kinds), None)
        if kind and not quiet:
            self.choices.append(f"{what}: {kind}")
        return kind

    def _choose_value(self, kinds: list[str]) -> None:
        name, _, self._field = (self._options.value or "").partition(".")
        depths = [kind for kind in kinds if kind in DEPTHS]
        usual = {"": depths or kinds, "depth": depths, "temperature": ["MTW"] * ("MTW" in kinds)}
        found = usual.get(name.lower(), [name[-3:].upper()])
        if not found or found[0] not in (self.counts if self._field else kinds):
            raise ambiguous_value(self.path, kinds)
        self._value = kind = found[0]
        fields = [field[1] for field in getattr(getattr(pynmea2, kind), "fields", ())]
        if self._field and self._field not in fields:
            raise InputError(f"{kind} has no field {self._field}. It has {listing(fields)}.")
        self.value_name, self.value_units = self._field, ""
        if not self._field:
            named = ("depth", "m") if kind in DEPTHS else ("temperature", "degC")
            self.value_name, self.value_units = named
        self.choices.append(f"value: {self.value_name} from {kind}")


class _Clock:
    """The time of day, carried over midnight and set by any date that comes."""

    def __init__(self, day: float) -> None:
        self._day, self._of_day = day, 0.0
        self.time: float | None = None
        self.first_day: float | None = None
        """Where the first date shows that the log began, less `day`."""

    def advance(self, kind: str, sentence: Any) -> float | None:
        stamp = _number(sentence, "timestamp") if kind in TIMED else math.nan
        if not 0.0 <= stamp < 240000.0:
            return self.time
        of_day = HOUR * (stamp // 10000) + 60 * (stamp // 100 % 100) + stamp % 100
        if self.time is not None:
            self._day += DAY * round((self._of_day - of_day) / DAY)
        if (day := _date(kind, sentence)) is not None:
            self.first_day = day - self._day if self.first_day is None else self.first_day
            self._day = day
        self._of_day, self.time = of_day, self._day + of_day
        return self.time


def _text(sentence: Any, name: str) -> str:
    index = sentence.name_to_idx.get(name, len(sentence.data))
    return str(sentence.data[index]).strip() if index < len(sentence.data) else ""


def _number(sentence: Any, name: str) -> float:
    try:
        return float(_text(sentence, name))
    except ValueError:
        return math.nan


def _first(*numbers: float) -> float:
    return next(filter(math.isfinite, numbers), math.nan)


def _date(kind: str, sentence: Any) -> float | None:
    try:
        if kind == "RMC":
            day, month, year = (int(_text(sentence, "datestamp")[i : i + 2]) for i in (0, 2, 4))
        else:
            day, month, year = (int(_text(sentence, name)) for name in ("day", "month", "year"))
        year += 0 if year > 99 else 2000 if year < 80 else 1900
        return DAY * (date(year, month, day) - date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return None


def _fix(kind: str, sentence: Any) -> tuple[Pair | None, str | None]:
    """Return the position, or else why there is none."""
    if not (_text(sentence, "lat") and _text(sentence, "lon")):
        return None, "empty"
    mode = _text(sentence, "mode_indicator") or _text(sentence, "faa_mode")
    if (
        _text(sentence, "gps_qual") in ("0", "6")
        or _text(sentence, "status") == "V"
        or (mode and not mode.strip("NE"))
    ):
        return None, "no lock"
    degrees = []
    for name, signs in (("lat", ("N", "S")), ("lon", ("E", "W"))):
        whole, minutes = divmod(_number(sentence, name), 100.0)
        side = _text(sentence, f"{name}_dir")
        size = whole + minutes / 60.0 if minutes < 60.0 and side in signs else math.nan
        degrees.append(size if side == signs[0] else -size)
    fault = geographic_fault(*degrees)
    return (None if fault else (degrees[0], degrees[1])), fault


def _speed(kind: str, sentence: Any) -> float:
    if kind not in MOTIONS or _text(sentence, "faa_mode") == "N":
        return math.nan
    if kind == "RMC":
        is_void = _text(sentence, "status") == "V" and _text(sentence, "mode_indicator") != "E"
        return math.nan if is_void else KNOT * _number(sentence, "spd_over_grnd")
    knots = _first(_number(sentence, "spd_over_grnd_kts"), _number(sentence, "water_speed_knots"))
    kmh = _first(_number(sentence, "spd_over_grnd_kmph"), _number(sentence, "water_speed_km"))
    return _first(KNOT * knots, kmh / 3.6)


def _heading(kind: str, sentence: Any) -> float:
    """Return degrees clockwise from north: true where the sentence tells, or else magnetic."""
    if kind not in MOTIONS + HEADINGS:
        return math.nan
    names = ("true_course", "true_track", "heading_true", "heading")
    heading = _first(*(_number(sentence, name) for name in names))
    for size, side in (("deviation", "dev_dir"), ("variation", "var_dir")):
        sign = -1.0 if _text(sentence, side) == "W" else 1.0
        heading += sign * _first(_number(sentence, size), 0.0)
    return heading


def _value(kind: str, sentence: Any, field: str) -> float:
    if field or kind not in DEPTHS[1:]:
        return _number(sentence, field or {"DPT": "depth", "MTW": "temperature"}.get(kind, ""))
    # DBT, DBS and DBK all give feet, metres and fathoms, under names that differ.
    feet, metres, fathoms = (_number(sentence, sentence.fields[i][1]) for i in (0, 2, 4))
    return _first(metres, FOOT * feet, FATHOM * fathoms)
