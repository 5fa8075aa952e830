"""Checks on numbers and arrays, made once where they enter the library."""

import ctypes
import math
import os
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from online_wiener.core.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Shape = tuple[int | None, ...]

ROUNDING = 1e-9
"""Asymmetry or negative eigenvalue, relative to the largest entry, that passes as rounding."""

LARGEST = 1e100
"""A larger number is garbage, and its square could overflow within an estimator."""


class ReadOnlyArrays:
    """A base for frozen dataclasses whose array attributes must never be written to.

    NumPy returns a writeable array from a deep copy or a pickle. Besides letting the model change,
    that would make numba compile another version of each kernel, which may round differently.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(state)


def as_number(value: Any, name: str, *, least: float = -math.inf, strict: bool = False) -> float:
    """Return `value` as a finite float of at least `least`, or above it if `strict`."""
    number = float(value) if isinstance(value, float) else float(as_array(value, name, ()))
    if not abs(number) <= LARGEST:
        raise InputError(f"{name} must be finite and of a sane size, not {number}.")
    if number < least or (strict and number == least):
        bound = "above" if strict else "at least"
        raise InputError(f"{name} must be {bound} {least:g}, not {number:g}.")
    return number


def as_count(value: Any, name: str, least: int) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_array(value: ArrayLike, name: str, *shapes: Shape) -> Array:
    """Return a finite, read-only copy of `value` with one of `shapes` (None: any length)."""
    try:
        if np.iscomplexobj(value) or value is None or isinstance(value, str):
            raise TypeError
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers, in rows of equal length.") from None
    if shapes and not any(_fits(array.shape, shape) for shape in shapes):
        wanted = " or ".join(str(shape).replace("None", "any") for shape in shapes)
        raise InputError(f"{name} must have shape {wanted}, not {array.shape}.")
    if not (np.abs(array) <= LARGEST).all():
        raise InputError(f"{name} holds NaN, infinity or a number beyond {LARGEST:g}.")
    array.flags.writeable = False
    return array


def as_points(value: ArrayLike, size: int = 2) -> Array:
    """Return the argument `points` as `as_array` does, with the shape (..., `size`)."""
    points = as_array(value, "points")
    if points.shape[-1:] != (size,):
        raise InputError(f"points must have shape (..., {size}), not {points.shape}.")
    return points


def as_covariance(value: ArrayLike, name: str, size: int, *, stack: bool = False) -> Array:
    """Return a symmetric positive semidefinite matrix or, if `stack`, also a stack of them."""
    shapes: list[Shape] = [(size, size), (None, size, size)] if stack else [(size, size)]
    matrix = as_array(value, name, *shapes)
    if matrix.size == 0:
        return matrix
    transposed = matrix.swapaxes(-1, -2)
    slack = ROUNDING * np.abs(matrix).max(axis=(-1, -2))
    if (np.abs(matrix - transposed).max(axis=(-1, -2)) > slack).any():
        raise InputError(f"{name} is not symmetric, so it is not a covariance.")
    matrix = 0.5 * (matrix + transposed)
    lowest = np.linalg.eigvalsh(matrix)[..., 0]
    if (lowest < -slack).any():
        raise InputError(
            f"{name} is not positive semidefinite: it has the eigenvalue {lowest.min():.3g}."
        )
    matrix.flags.writeable = False
    return matrix


def require_memory(floats: float, what: str, cure: str) -> None:
    """Refuse work that needs over half of the machine's memory, before it is allocated.

    Args:
        floats: The work's peak size, in 8-byte numbers.
        what: The subject of the error message, such as "A grid of 900 × 900".
        cure: The message's last sentence, which tells the user what to change.

    Raises:
        InputError: The work is too large.
    """
    needed, limit = 8 * floats, _physical_memory() / 2
    if needed > limit:
        raise InputError(
            f"{what} needs {needed / 2**30:,.1f} GiB, and the limit here is "
            f"{limit / 2**30:.1f} GiB. {cure}"
        )


def _physical_memory() -> int:
    """Return the machine's memory in bytes, or 8 GiB where the system does not tell."""
    try:
        if sys.platform == "win32":
            status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own size, then the total
            ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
            total = status[1]
        else:
            total = os.sysconf("SC_PAGE_SIZE") * max(os.sysconf("SC_PHYS_PAGES"), 0)
    except (AttributeError, OSError, ValueError):
        total = 0
    return total or 8 * 2**30


def _fits(actual: tuple[int, ...], wanted: Shape) -> bool:
    return len(actual) == len(wanted) and all(
        w is None or a == w for a, w in zip(actual, wanted, strict=True)
    )
