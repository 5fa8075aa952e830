"""Parses lines of plain decimal numbers in a few passes over their bytes, as most logs allow.

A number's digits are read as an integer and divided by a power of ten. With up to 15 digits both
are exact, so the quotient is the float that `float` gives, and it comes three times as fast.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from online_wiener.core.validation import Array

_MOST_DIGITS = 15
_POWERS = np.array([10**n for n in range(_MOST_DIGITS + 1)], dtype=float)
_END, _COMMA, _MINUS, _POINT, _ZERO, _NINE = b"\n,-.09"
_AS_INTEGERS = bytes.maketrans(b"\n-", b",0")


class ParsedColumn(Sequence[str]):
    """The cells of a column, with their `numbers`. The text is split only when a cell is read."""

    def __init__(self, numbers: Array, split: Callable[[], list[list[str]]], index: int) -> None:
        self.numbers, self._split, self._index = numbers, split, index

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, at: Any) -> Any:
        return self._split()[self._index][at]

    def __iter__(self) -> Iterator[str]:
        return iter(self._split()[self._index])


def parsed_columns(text: str, delimiter: str, width: int) -> list[ParsedColumn] | None:
    """Return the columns of `text`, or None unless each line is `width` cells such as -12.5.

    A cell may be empty, which is NaN, but not the first of a line, nor one between spaces.
    """
    if not text.endswith("\n") or (delimiter != "," and "," in text):
        return None
    numbers = _numbers(text.replace(delimiter, ",").encode(), width)
    if numbers is None or np.isnan(numbers if delimiter == " " else numbers[:, 0]).any():
        return None

    @cache
    def split() -> list[list[str]]:
        cells = text[:-1].replace("\n", delimiter).split(delimiter)
        return [cells[index::width] for index in range(width)]

    return [ParsedColumn(numbers[:, index], split, index) for index in range(width)]


def _numbers(data: bytes, width: int) -> Array | None:
    """Parse `data` into an array (lines, width). Return None unless each cell is plain or empty."""
    codes = np.frombuffer(data, np.uint8)
    if codes.max() > _NINE:
        return None
    marks = np.flatnonzero((codes < _ZERO) & (codes != _MINUS))
    kinds = codes[marks]
    is_point = kinds == _POINT
    closing = np.flatnonzero(~is_point)
    ends = marks[closing]
    starts = np.append(0, ends[:-1] + 1)
    has_point, is_negative = is_point[closing - 1], codes[starts] == _MINUS
    is_empty, digits = ends == starts, ends - starts - has_point - is_negative
    if (
        (lines := np.count_nonzero(kinds == _END)) * width != len(ends)
        or np.count_nonzero(kinds == _COMMA) != len(ends) - lines
        or (codes[ends[width - 1 :: width]] != _END).any()
        or np.count_nonzero(has_point) != len(marks) - len(ends)
        or np.count_nonzero(is_negative) != np.count_nonzero(codes == _MINUS)
        or digits.max() > _MOST_DIGITS
        or not (digits.astype(bool) | is_empty).all()
    ):
        return None
    integers = data.translate(_AS_INTEGERS, b".")
    if is_empty.any():
        integers = b"0" + integers[:-1].replace(b",", b",0")
    decimals = (ends - marks[closing - 1] - 1) * has_point
    numbers = np.fromstring(integers, np.int64, len(ends), sep=",") / _POWERS[decimals]
    numbers *= 1 - 2 * is_negative.view(np.int8)
    numbers[is_empty] = np.nan
    return np.asarray(numbers.reshape(-1, width))
