"""From the value that was logged to the one that is mapped, for one sample or for arrays.

value = logged · (true / assumed speed of sound) · cos(roll) cos(pitch) + draft − tide − base
"""

import math
from typing import Any

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.tables.units import is_same
from online_wiener.data.base_station import base_level_of, base_of
from online_wiener.data.beams import NO_TILT, downward, is_vertical, may_be_length
from online_wiener.data.corrections import BaseFormat, Corrections
from online_wiener.data.events import Sample
from online_wiener.data.mission import Fate
from online_wiener.data.tide import tide_of


class Reduction:
    """The `corrections` of the first channel's values, with the files that they name.

    Raises:
        InputError: Such a file has no usable times or levels.
        OSError: It cannot be opened.
    """

    def __init__(self, corrections: Corrections | None) -> None:
        self._corrections = corrections = corrections or Corrections()
        self._scale, self._draft = corrections.sound_scale, corrections.draft or 0.0
        self._tide, self._base = tide_of(corrections), base_of(corrections)
        self._base_level = base_level_of(corrections, self._base) if self._base else 0.0
        self._tilt_limit = corrections.tilt_limit
        parts = (
            self._scale != 1.0,
            self._draft,
            self._tide,
            self._base,
            self._tilt_limit is not None,
        )
        self.is_needed = any(parts)
        """Whether any value can come out other than it went in."""

    def __call__(self, time: Any, logged: Any, tilt: Any) -> tuple[Any, dict[Fate, Any]]:
        """Return the value, which is NaN if it cannot be had, and whether each such fate holds.

        `tilt` is as in `beams`.
        """
        value, faults = self._scale * logged, {}
        if self._tilt_limit is not None:
            down = downward(tilt)
            faults[Fate.NO_TILT] = np.isnan(down)
            faults[Fate.TILTED] = down < math.cos(math.radians(self._tilt_limit))
            share = down if self._corrections.corrects_tilt else 1.0
            value = np.where(faults[Fate.NO_TILT] | faults[Fate.TILTED], np.nan, value * share)
        value = value + self._draft
        for fate, record, level in (
            (Fate.NO_TIDE, self._tide, 0.0),
            (Fate.NO_BASE, self._base, self._base_level),
        ):
            if record:
                change = record(time) - level
                value, faults[fate] = value - change, np.isnan(change)
        return value, faults


def tilt_of(sample: Sample) -> complex:
    """Return the tilt of a sample. A swath's beam is placed and vertical already, so it has 0."""
    if sample.offset is not None:
        return 0j
    return NO_TILT if sample.tilt is None else complex(*sample.tilt)


def check_value(corrections: Corrections, name: str, unit: str) -> None:
    """Raise InputError if `corrections` do not suit a first channel of this name and unit."""
    if (corrections.tide or corrections.draft) and not may_be_length("", unit):
        raise InputError(f"Draft and tide correct depths in metres, not values in {unit}.")
    if corrections.sound_speed or corrections.tilt_limit is not None:
        what = "The speed of sound corrects" if corrections.sound_speed else "Tilt corrects"
        if not may_be_length(name, unit):
            shown = f'"{name}"' + f" in {unit}" * bool(unit)
            raise InputError(f"{what} depths and ranges in metres, not {shown}. Leave it out.")
        if is_vertical(name):
            raise InputError(
                f'{what} the range along a beam, and "{name}" is a vertical height or depth. '
                "Leave it out, or map the range itself."
            )
    if (base := base_of(corrections)) and base.unit and unit and not is_same(base.unit, unit):
        raise InputError(
            f"{corrections.base} is in {base.unit}, and the samples are in {unit}. Convert it, or "
            f"name another column with value in {BaseFormat.section}."
        )
