"""The one way in which hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that loops vectorise; NaN and infinity keep their meaning.
# A kernel that is not inlined has two copies, which may round differently. A process that has just
# compiled it would call one, and a process that loads it from the cache the other.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "forceinline": True}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and cache the machine code on disk.

    numba caches beside the source or, where that is read-only, in the user's cache folder.
    """
    return _compiled(function, **_OPTIONS)


def disjoint_kernel(function: Function) -> Function:
    """Compile a `kernel` that never reaches through one argument what it writes through another.

    This is C's `restrict`. Without that promise, a loop over a dozen arrays checks every pair for
    overlap before it runs, which takes longer than a short loop itself.
    """
    return _compiled(function, **_OPTIONS, pipeline_class=_NoAliasCompiler)


def borrowing_kernel(function: Function) -> Function:
    """Compile a `kernel` that neither makes nor returns an array, and calls none that does.

    It counts no references to its arguments, which halves the cost of a call from Python.
    """
    return _compiled(function, **_OPTIONS, _nrt=False)


class _NoAliasCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def _compiled(function: Function, **options: Any) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither place for the cache can be written
        return cast(Function, numba.njit(**options)(function))
