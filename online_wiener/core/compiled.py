"""The one way in which hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that loops vectorise; NaN and infinity keep their meaning.
# A kernel that is not inlined has two copies, which may round differently. A process that has just
# compiled it would call one, and a process that loads it from the cache the other.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "forceinline": True}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and cache the machine code on disk.

    numba caches beside the source or, where that is read-only, in the user's cache folder.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither place can be written
        return cast(Function, numba.njit(**_OPTIONS)(function))
