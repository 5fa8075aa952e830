"""Recorded trajectories, as the estimators of a whole mission take them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments, as_moments
from online_wiener.core.validation import Array, as_array
from online_wiener.model.wiener import WienerModel


@dataclass(frozen=True, eq=False)
class Trajectory:
    """T `inputs` and T + 1 `samples`, which are 0 at the times that are not `sampled`."""

    start: Moments
    inputs: Array
    samples: Array
    sampled: NDArray[np.bool_]


def as_trajectories(
    model: WienerModel, start: Moments | Sequence[Moments], inputs: Any, y: Any = None
) -> list[Trajectory]:
    """Check one trajectory or, where `start` is a list, as many as it has entries.

    An entry of `y` that is None or masked is a time with no sample. With no `y` at all, every
    time has the sample 0, which serves whatever depends on the inputs alone.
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


def _checked(model: WienerModel, start: object, inputs: Any, y: Any, index: str) -> Trajectory:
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
    return Trajectory(first, u, samples, ~np.ma.getmaskarray(y))
