"""Make the command and its child processes run this project's code, whatever the user's files.

`nodes` and `replay` are top-level packages with common names. Python would prefer a user's own
`nodes/` or `replay.py` on PYTHONPATH, and `python -c` or `-m` prefers any module in the current
folder, even to the standard library. Start every child with `child_command` or `process_pool`.

A child runs this file as a script, so it imports only the standard library.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from concurrent.futures import Executor

PACKAGES = ("online_wiener", "nodes", "replay")
ONE_BLAS_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
"""The environment of processes that share the cores, on which idle BLAS threads would spin."""
_SAFE_PATH_VARIABLE = "PYTHONSAFEPATH"


def import_own_packages() -> None:
    """Import `PACKAGES` from the folder where this copy is installed, and leave `sys.path` alone.

    Their modules are then found through them. A package that is already imported is kept.
    """
    folder = str(Path(__file__).parents[2])
    for name in PACKAGES:
        if name not in sys.modules and (spec := PathFinder.find_spec(name, [folder])):
            assert spec.loader
            sys.modules[name] = module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])


def child_command(module: str, *arguments: str) -> list[str]:
    """Return the command line of a process that calls `main()` of this project's `module`.

    The child finds `arguments` in `sys.argv[1:]`, and exits with the status that `main` returns.
    """
    return [sys.executable, "-P", __file__, module, *arguments]


@contextmanager
def process_pool(size: int) -> Iterator["Executor"]:
    """Yield an executor of up to `size` fresh processes, which can run this project's functions."""
    import multiprocessing  # every command imports this module, and few need a pool
    from concurrent.futures import ProcessPoolExecutor

    context, before = multiprocessing.get_context("spawn"), os.environ.get(_SAFE_PATH_VARIABLE)
    # The pool starts `python -c` on demand, and only the environment can give that the flag -P.
    os.environ[_SAFE_PATH_VARIABLE] = "1"
    try:
        with ProcessPoolExecutor(size, context, import_own_packages) as pool:
            yield pool
    finally:
        if before is None:
            os.environ.pop(_SAFE_PATH_VARIABLE, None)
        else:
            os.environ[_SAFE_PATH_VARIABLE] = before


if __name__ == "__main__":
    import_own_packages()
    sys.exit(import_module(sys.argv.pop(1)).main())
