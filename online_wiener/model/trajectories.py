"""Recorded trajectories, checked for the functions that take a whole mission at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments, as_moments
from online_wiener.core.validation import Array, Mask, as_array
from online_wiener.model.wiener import WienerModel


@dataclass(frozen=True, eq=False)
class DrivenPath:
    """The record of T steps, which connect T + 1 times."""

    start: Moments
    """The moments of x_0."""
    inputs: Array
    """(T, n_u)."""
    samples: Array
    """(T + 1,), in the field's unit, with 0 at each time that has no sample."""
    sampled: Mask
    """(T + 1,): which times have a sample."""


def as_trajectories(
    model: WienerModel, start: Moments | Sequence[Moments], inputs: Any, y: Any = None
) -> list[DrivenPath]:
    """Check a caller's arguments: one trajectory or, if `start` is a list, one for each entry.

    An entry of `y` that is None or masked is a time with no sample. If `y` itself is None, every
    time has a sample of 0, which serves for results that depend on the inputs alone.

    Raises InputError, naming the argument, if a shape or a value does not suit `model`.
    """
    if not isinstance(start, list | tuple):
        return [_checked(model, start, inputs, y, "")]
    ys = [None] * len(start) if y is None else y
    if not start:
        raise InputError("start is an empty list: give at least one trajectory.")
    for name, value in (("inputs", inputs), ("y", ys)):
        if not hasattr(value, "__len__") or len(value) != len(start):
            raise InputError(f"{name} must have one entry for each of the {len(start)} starts.")
    return [_checked(model, start[i], inputs[i], ys[i], f"[{i}]") for i in range(len(start))]


def taken_samples(trajectories: Sequence[DrivenPath]) -> Array:
    """Return the paper's ȳ: every sample that was taken, one trajectory after another."""
    return np.concatenate([each.samples[each.sampled] for each in trajectories])


def _checked(model: WienerModel, start: object, inputs: Any, y: Any, index: str) -> DrivenPath:
    dynamics = model.dynamics
    first = as_moments(start, f"start{index}", dynamics.state_size)
    if isinstance(inputs, list | tuple) and not inputs:
        inputs = np.empty((0, dynamics.input_size))
    u = as_array(inputs, f"inputs{index}", (None, dynamics.input_size))
    if y is None:
        y = np.zeros(len(u) + 1)
    elif isinstance(y, list | tuple) and any(value is None for value in y):
        y = np.ma.array([0.0 if v is None else v for v in y], mask=[v is None for v in y])
    samples = as_array(y.filled(0.0) if np.ma.isMA(y) else y, f"y{index}", (len(u) + 1,))
    return DrivenPath(first, u, samples, ~np.ma.getmaskarray(y))
