"""Keeps the arrays of a model read-only when the model is copied or unpickled."""

from typing import Any

import numpy as np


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
