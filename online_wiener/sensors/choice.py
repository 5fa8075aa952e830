"""The rules by which every format chooses a column, sentence, topic or field, and its errors.

A format only says what it offers, best first. `name` is the log's or the link's.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.text import listing
from online_wiener.core.validation import Array
from online_wiener.sensors.keys import NONE

T = TypeVar("T")


class AmbiguousValueError(InputError):
    """The user must choose what to map. `candidates` are names that `--value` accepts."""

    def __init__(self, message: str, candidates: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.candidates = candidates


def ambiguous_value(name: object, candidates: Sequence[str]) -> InputError:
    """Return the error for a log that has several `candidates` to map, or none."""
    if not candidates:
        return InputError(f"{name} holds nothing to map besides time and navigation.")
    return AmbiguousValueError(
        f"{name}: choose what to map with --value. The candidates are {listing(candidates)}.",
        candidates,
    )


def not_offered(name: object, problem: str, offered: Sequence[str]) -> InputError:
    """Return the error for something that the user named, with what could be named instead."""
    cure = f"Choose from {listing(offered)}." if offered else "There is nothing else to choose."
    return InputError(f"{name}: {problem}. {cure}")


def pick(
    name: object,
    role: str,
    given: str | None,
    offered: Sequence[T],
    label: Callable[[T], str],
    is_named: Callable[[T], bool],
    why: str = "",
) -> list[T]:
    """Return those of the `offered` that may fill `role`: all, those that are `given`, or none.

    `label` gives the name by which the user can choose one, and `is_named` says whether `given`
    does. `why` may tell, in brackets, why the one that is given is not offered.

    Raises:
        InputError: `given` names none of them, and is not "none".
    """
    if not given or given.lower() == NONE:
        return [] if given else list(offered)
    if named := [each for each in offered if is_named(each)]:
        return named
    labels = [*dict.fromkeys(map(label, offered))]
    raise not_offered(name, f"{role} cannot be {given}{why}", labels)


def parts_named(given: str, is_one: bool) -> list[str]:
    """Split the A,B,C of a norm, unless `is_one` says that one field has this whole name."""
    return [given] if is_one else [part.strip() for part in given.split(",")]


def value_of(fields: Sequence[Array]) -> Array:
    """Return a single field as it is, with its sign, or the Euclidean norm of several.

    Each field and the result have the shape (n,).
    """
    return fields[0] if len(fields) == 1 else np.hypot.reduce(fields)


def common_unit(units: Iterable[str]) -> str | None:
    """Return the unit that all the fields have, or None if they differ."""
    first, *others = set(units)
    return None if others else first
