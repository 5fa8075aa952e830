"""Limit the threads of the BLAS and OpenMP libraries, and pause the garbage collector.

On small matrices, waking threads costs more than they save, above all on a busy machine. One
thread also adds in a fixed order, so that a result repeats to the last bit.
"""

import gc
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, cast

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  # SciPy has a BLAS of its own, found only once loaded

    return ThreadpoolController()


def one_thread(is_small: bool = True) -> AbstractContextManager[object]:
    """Return a context in which the whole process's linear algebra uses one thread.

    If `is_small` is false, the limits are left as they are.
    """
    return cast(AbstractContextManager[object], _controller().limit(limits=1 if is_small else None))


@contextmanager
def collector_paused() -> Iterator[None]:
    """Return a context in which Python does not search for cycles of garbage.

    Importing and compiling make many objects that last, so those searches would find little.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
