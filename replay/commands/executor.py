"""The workers that `--jobs` and `--dask` ask for."""

import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from online_wiener.core.errors import InputError
from online_wiener.core.processes import process_pool

MOST_ON_WINDOWS = 61
"""Processes. Python refuses a larger pool there."""


@contextmanager
def open_executor(jobs: int, dask: str | None) -> Iterator[Executor | None]:
    """Yield the executor that `--jobs` or `--dask` asks for, or None for work in this process.

    `dask` is the address of a Dask scheduler, and takes precedence.
    """
    if dask:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--dask needs: pip install 'online-wiener[dask]'.") from None
        with Client(dask, timeout=10) as client:
            yield client.get_executor(pure=False)
    elif jobs > 1:
        with process_pool(min(jobs, MOST_ON_WINDOWS) if sys.platform == "win32" else jobs) as pool:
            yield pool
    else:
        yield None
