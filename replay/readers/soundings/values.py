"""Chooses the property of a file's points that is mapped, and works out its unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.tables.units import LENGTH, REMARKS, unit_key
from online_wiener.core.text import listing
from online_wiener.core.validation import Array, Mask
from online_wiener.sensors.choice import (
    ambiguous_value,
    common_unit,
    not_offered,
    parts_named,
    value_of,
)
from online_wiener.sensors.keys import LogKeys
from replay.readers.soundings.cloud import THIRD, Cloud, Property

_NAVIGATION = ("latitude", "longitude", "x", "y", "east", "north", "speed", "course", "heading")
_OF_THE_RECEIVER = frozenset({"fix", "sat", "magvar", "geoidheight", "ageofdgpsdata", "dgpsid"})


@dataclass(frozen=True)
class Value:
    """The value to map at each of n points. Lengths are in metres."""

    name: str
    origin: str
    """The property or properties that it comes from, in words for the user."""
    unit: str
    numbers: Array
    """(n,), with NaN where there is no number."""
    present: Mask
    """(n,): which points have the property at all, even if it is no number."""


def has_depth(cloud: Cloud) -> bool:
    """Return whether any point has a depth."""
    return any(each.plays("depth") and each.is_numeric for each in cloud.properties.values())


def named(path: Path, cloud: Cloud, name: str, role: str) -> Property:
    """Return the numeric property `name`, or raise InputError, which says what `role` it is for."""
    found = cloud.named(name)
    if found is None or not found.is_numeric:
        numeric = [each.path for each in cloud.properties.values() if each.is_numeric]
        raise not_offered(path, f'the {cloud.kind} have no number "{name}" for the {role}', numeric)
    return found


def column(cloud: Cloud, each: Property) -> Array:
    """Return a property's number at every point, (n,), with NaN where it is absent."""
    numbers = np.full(len(cloud), np.nan)
    numbers[each.rows] = each.numbers
    return numbers


def choose(path: Path, cloud: Cloud, options: LogKeys, asks: bool) -> Value:
    """Return the value that the options name, or else the depth, or else the only other number.

    With `asks`, that last is not taken unless it is named.

    Raises:
        InputError: There is no single candidate, or the points have it in incompatible units.
    """
    given = options.value
    if given:
        names = parts_named(given, given in cloud.properties)
        parts = [_value(path, cloud, named(path, cloud, n, "value"), options) for n in names]
    else:
        parts = [_value(path, cloud, _usual(path, cloud, asks), options)]
    if len(parts) == 1:
        return parts[0]
    return Value(
        "norm",
        f'the norm of "{given}"',
        common_unit(part.unit for part in parts) or "",
        value_of([part.numbers for part in parts]),
        np.any([part.present for part in parts], axis=0),
    )


def _usual(path: Path, cloud: Cloud, asks: bool) -> Property:
    candidates = [each for each in cloud.properties.values() if _may_be_mapped(each)]
    for role in ("depth", "value"):
        if found := _distinct([each for each in candidates if each.plays(role)]):
            if len(found) > 1:
                raise ambiguous_value(path, [each.path for each in found])
            return found[0]
    third = cloud.properties.get(THIRD)
    has_field = any(each.plays("field") or each.plays("incidental") for each in candidates)
    if third in candidates and not has_field:
        candidates = [each for each in candidates if each is third]
    if len(candidates) == 1 and not asks:
        return candidates[0]
    raise ambiguous_value(path, [each.path for each in candidates])


def _may_be_mapped(each: Property) -> bool:
    if each.is_time or each.path in _OF_THE_RECEIVER or not each.is_numeric:
        return False
    if each.path == THIRD:
        return bool(np.nan_to_num(each.numbers).any())
    is_number = each.column.key in ("fid", "objectid", "ogcfid")
    return not (is_number or any(map(each.plays, (*_NAVIGATION, "bookkeeping"))))


def _distinct(found: Sequence[Property]) -> list[Property]:
    return list({(bytes(p.rows), bytes(p.numbers)): p for p in reversed(found)}.values())[::-1]


def _value(path: Path, cloud: Cloud, each: Property, options: LogKeys) -> Value:
    """Read a property, with lengths in metres."""
    given = {cloud.named(name): unit for name, unit in (options.units or {}).items()}.get(each)
    unit = given or each.column.unit or cloud.units.get(each.column.key, "")
    units = np.full(len(cloud), "" if unit_key(unit) in REMARKS else unit, object)
    is_depth = each.plays("depth") or each.path == THIRD
    beside = next((other for other in cloud.properties.values() if other.is_unit), None)
    if beside and is_depth and not (given or each.column.unit):
        for row, text in zip(beside.rows, beside.texts, strict=True):
            units[row] = text or units[row]
    units[list(each.in_metres)] = "m"
    numbers, present = column(cloud, each), np.zeros(len(cloud), bool)
    present[each.rows] = True
    results = set()
    for unit in set(units[np.isfinite(numbers)]):
        size = LENGTH.get(unit_key(unit))
        numbers[units == unit] *= size or 1.0
        results.add("m" if size else unit)
    if len(results) > 1:
        raise InputError(
            f'{path}: "{each.path}" is in {listing(sorted(results))} at different points. '
            "Give all of them one unit."
        )
    name, origin = each.column.name, f'"{each.path}"'
    if each.path == THIRD:
        name = "depth" if np.nanmedian(numbers) > 0 else "elevation"
        origin += f", taken as {name}"
    return Value(name, origin, results.pop(), numbers, present)
