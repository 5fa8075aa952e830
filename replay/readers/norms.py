"""One value from several fields, such as the three axes of a magnetometer."""

from collections.abc import Iterable, Sequence

import numpy as np

from online_wiener.core.validation import Array


def value_of(fields: Sequence[Array]) -> Array:
    """Return a single field as it is, with its sign, or the Euclidean norm of several.

    Each field and the result have the shape (n,).
    """
    return fields[0] if len(fields) == 1 else np.hypot.reduce(fields)


def common_unit(units: Iterable[str]) -> str | None:
    """Return the unit that all the fields have, or None if they differ."""
    first, *others = set(units)
    return None if others else first
