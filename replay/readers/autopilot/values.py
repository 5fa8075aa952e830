"""Chooses what to map in an autopilot's log: its only depth, or the fields that the user names."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.tables.units import LENGTH
from online_wiener.core.text import listing
from online_wiener.core.validation import Array
from replay.readers.autopilot import names
from replay.readers.autopilot.meanings import Meaning, Series, Vocabulary
from replay.readers.autopilot.streams import Stream
from replay.readers.norms import common_unit, value_of
from replay.readers.readings import ambiguous_value

DEPTH_NAME = "depth"
SAME_SENSOR = 0.05, 0.02
"""Two messages carry one sensor's ranges if they usually agree within these metres plus this share
of the range. Tighter limits ask the user more often; looser ones merge two sensors."""

_CONVERSIONS = {
    **{name: (size, "m") for name, size in LENGTH.items()},
    "cdegC": (0.01, "degC"),
    "degheading": (1.0, "deg"),
    "UNKNOWN": (1.0, ""),
}
"""For a unit as a log states it, the factor and the unit of the mapped value."""


class Values:
    """Finds the value to map, and its quality, among the decoded `streams`.

    `everything` decodes all the log's messages. It is called only to list them in an error.
    """

    def __init__(
        self,
        path: Path,
        streams: Sequence[Stream],
        vocabulary: Vocabulary,
        everything: Callable[[], Sequence[Stream]],
    ) -> None:
        self._path, self._streams = path, streams
        self._vocabulary, self._everything = vocabulary, everything

    def choose(self, given: str | None) -> Series:
        """Return the series that `given` names, or else the only depth.

        It has one column, in the unit of its meaning.

        Raises:
            InputError: There is no such message or field. An AmbiguousValueError lists several.
        """
        if given is None or given.lower() == DEPTH_NAME:
            return self._only(self._depths())
        name = names.parse(given)
        found = [stream for stream in self._streams if name and name.matches(stream)]
        if name is None or not found:
            every = self._everything()
            known = [names.label(stream, every) for stream in every]
            raise InputError(
                f'{self._path} has no "{given}". Name a value as MESSAGE.field or MESSAGE[1].field.'
                f" The messages are {listing(known, 200)}."
            )
        if not name.fields:
            return self._only(
                _read(found, self._vocabulary.depths) or _read(found, self._vocabulary.others),
                found,
            )
        options = [self._named(stream, name.fields) for stream in found]
        if len({stream.instance for stream in found if not stream.instance.isdecimal()}) > 1:
            raise ambiguous_value(self._path, [self.label(each) for each in options])
        return max(options, key=lambda each: (each.applies, each.good.any()))

    def quality(self, value: Series, given: str) -> Array:
        """Return the field `given` of the value's own message, or raise InputError."""
        stream, name = value.stream, names.parse(given)
        field = name.fields[0] if name and name.fields and name.matches(stream) else given
        if len(found := names.columns(stream, field)) != 1:
            raise InputError(
                f'{self._path}: the quality "{given}" is no field of {stream.name}, which holds '
                f"the value. Choose from {listing(list(stream.columns))}."
            )
        return stream[found[0]]

    def label(self, value: Series) -> str:
        """Return the name that `--value` takes for `value`."""
        return names.label(value.stream, self._streams, value.meaning.fields)

    def is_range(self, value: Series) -> bool:
        """Return whether `value` is that of a range finder."""
        key = value.meaning.message, value.meaning.fields
        return any(key == (depth.message, depth.fields) for depth in self._vocabulary.depths)

    def _depths(self) -> list[Series]:
        """Return one series for each sensor that faces down and has an echo."""
        distinct: list[Series] = []
        for each in _read(self._streams, self._vocabulary.depths):
            if each.applies and not any(_is_repeat(each, other) for other in distinct):
                distinct.append(each)
        return distinct

    def _only(self, found: list[Series], among: Sequence[Stream] = ()) -> Series:
        """Return the one series `found`, or raise an error that lists what could be mapped."""
        if len(found) == 1:
            return found[0]
        if not (found or among):
            offered = _read(self._streams, [*self._vocabulary.depths, *self._vocabulary.others])
            found = [each for each in offered if each.columns[0][each.good].any()]
        if found:
            raise ambiguous_value(self._path, [self.label(each) for each in found])
        every = among or [s for s in self._everything() if np.isfinite(s.stamps).any() or s.sender]
        fields = [names.label(stream, every, [name]) for stream in every for name in stream.columns]
        raise ambiguous_value(self._path, fields)

    def _named(self, stream: Stream, fields: Sequence[str]) -> Series:
        columns: list[str] = []
        for field in fields:
            if not (found := names.columns(stream, field)):
                raise InputError(
                    f'{self._path}: {stream.name} has no field "{field}". '
                    f"Choose from {listing(list(stream.columns))}."
                )
            columns += found
        known = (
            meaning
            for meaning in (*self._vocabulary.depths, *self._vocabulary.others)
            if meaning.fits(stream) and set(columns) <= set(meaning.fields)
        )
        return _value(stream, replace(next(known, Meaning(stream.name, ())), fields=tuple(columns)))


def _read(streams: Sequence[Stream], meanings: Sequence[Meaning]) -> list[Series]:
    return [_value(stream, each) for each in meanings for stream in streams if each.fits(stream)]


def _value(stream: Stream, meaning: Meaning) -> Series:
    """Read one field, or the norm of several. Lengths become metres."""
    stated = [stream.units.get(name) or meaning.unit for name in meaning.fields]
    sizes, units = zip(*(_CONVERSIONS.get(unit, (1.0, unit)) for unit in stated), strict=True)

    def convert(*columns: Array) -> tuple[Array, ...]:
        scaled = [column / (1 / size) for column, size in zip(columns, sizes, strict=True)]
        return (value_of(scaled),)

    return Series(stream, replace(meaning, convert=convert, unit=common_unit(units) or ""))


def _is_repeat(one: Series, other: Series) -> bool:
    """Return whether two messages carry the readings of one sensor."""
    if (one.stream.name, one.stream.sender) == (other.stream.name, other.stream.sender):
        return False
    ours = one.columns[0][one.good]
    theirs = other.stream.at(
        one.stream.times[one.good], np.where(other.good, other.columns[0], np.nan), np.nan
    )
    excess = (np.abs(ours - theirs) - SAME_SENSOR[0] - SAME_SENSOR[1] * ours)[np.isfinite(theirs)]
    return bool(len(excess) and np.median(excess) <= 0)
