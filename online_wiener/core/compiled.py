"""The one way in which hot loops are compiled, and the cache of their machine code.

numba's own cache notices only a change to a kernel's file, though the machine code also holds the
kernels and the constants that it imports. This cache is keyed by all that the kernel reads.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from online_wiener.core.files import replacing
from online_wiener.core.threads import collector_paused

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    # Sums may be reordered and fused, so that loops vectorise; NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    # No kernel is called from C, and that entry point would be one more copy to optimise.
    "no_cfunc_wrapper": True,
    "nopython": True,
}
_CALLEE_OPTIONS = {
    # A callee that is not inlined has two copies, which may round differently. A process that has
    # just compiled its caller would use one, and a process that loads the cache the other.
    "forceinline": True,
    "no_cpython_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and cache the machine code on disk.

    The cache is beside the source or, where that is read-only, in the user's cache folder.
    """
    return _compiled(function, _OPTIONS)


def disjoint_kernel(function: Function) -> Function:
    """Compile a `kernel` that never reaches through one argument what it writes through another.

    This is C's `restrict`. Without that promise, a loop over a dozen arrays checks every pair for
    overlap before it runs, which takes longer than a short loop itself.
    """
    return _compiled(function, _OPTIONS, _NoAliasCompiler)


def borrowing_kernel(function: Function) -> Function:
    """Compile a `kernel` that neither makes nor returns an array, and calls none that does.

    It counts no references to its arguments, which halves the cost of a call from Python.
    """
    return _compiled(function, _OPTIONS | {"_nrt": False})


class _NoAliasCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def _compiled(function: Function, options: dict[str, Any], pipeline: type = Compiler) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, _Dispatcher(function, {}, options, pipeline))


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    """A kernel as Python calls it. Other kernels call a twin that has no entry point for Python.

    That entry point unpacks each argument, and often takes longer to compile than the kernel.
    """

    def __init__(
        self, function: Any, types: Any, options: dict[str, Any], pipeline: type = Compiler
    ) -> None:
        self._callee = CPUDispatcher(function, types, options | _CALLEE_OPTIONS, pipeline)
        super().__init__(function, types, dict(options), pipeline)
        self._cache = _KernelCache(self)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._callee)

    def compile(self, signature: Any) -> Any:
        with collector_paused():
            return super().compile(signature)


class _KernelCache(caching.NullCache):  # type: ignore[misc]
    """Keeps a file for each signature of a kernel: a checksum, and then the pickled machine code.

    The checksum covers both the code and what it was compiled from. So a file that is stale, or is
    damaged, is not loaded, and the next compilation replaces it.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    @cached_property
    def _store(self) -> Any:
        """numba's choice of a folder and its serialiser, or None if no folder can be written."""
        with suppress(RuntimeError):
            return caching.CompileResultCacheImpl(self._dispatcher.py_func)
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._store is None:
            return None
        try:
            stored = self._path(signature, context).read_bytes()
        except OSError:
            return None
        checksum, payload = stored[:32], stored[32:]
        if checksum != self._checksum(signature, payload):
            return None
        symbols, code = pickle.loads(payload)
        # Loading all of numba's implementations is slow, and few kernels link against any of them.
        rtsys.initialize(context)
        if not all(map(llvm.address_of_symbol, symbols)):
            context.refresh()
        return self._store.rebuild(context, code)

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._store is None or not self._store.check_cachable(result):
            return
        module = result.library._final_module  # noqa: SLF001
        needed = [x.name for x in (*module.functions, *module.global_variables) if x.is_declaration]
        symbols = [name for name in needed if not name.startswith("llvm.")]
        payload = serialize.dumps((symbols, self._store.reduce(result)))
        with suppress(OSError), replacing(self._path(signature, result.target_context)) as scratch:
            scratch.write_bytes(self._checksum(signature, payload) + payload)

    def _path(self, signature: Any, context: Any) -> Path:
        function = self._dispatcher.py_func
        variant = f"{function.__qualname__} {signature} {context.codegen().magic_tuple()}"
        digest = hashlib.sha256(variant.encode()).hexdigest()[:16]
        stem = f"{Path(function.__code__.co_filename).stem}.{function.__name__}-{digest}"
        name = f"{stem}.{sys.implementation.cache_tag}.nbc"
        return Path(self._store.locator.get_cache_path(), name)

    def _checksum(self, signature: Any, payload: bytes) -> bytes:
        switches = numba.config.BOUNDSCHECK, numba.config.OPT, numba.config.LOOP_VECTORIZE
        tools = sys.version, numba.__version__, np.__version__, llvm.llvm_version_info, switches
        recipe = _CALLEE_OPTIONS, _NoAliasCompiler.define_pipelines, self.save_overload.__code__
        facts = _facts((tools, recipe, signature, self._dispatcher), set())
        return hashlib.sha256("\0".join(facts).encode() + payload).digest()


def _facts(value: Any, seen: set[object]) -> Iterator[str]:
    """Yield strings that describe everything in `value` that can affect the machine code.

    They hold no addresses, so they are the same in every process. `seen` holds the functions that
    were described already.
    """
    yield type(value).__name__
    parts: Any = ()
    if isinstance(value, CPUDispatcher):
        pipeline = value._compiler.pipeline_class  # noqa: SLF001
        parts = value.py_func, sorted(value.targetoptions.items()), pipeline
    elif isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
        if value not in seen and not value.__module__.startswith(("numba.", "numpy")):
            seen.add(value)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            read = _named(value.__globals__, sorted(_names(value.__code__)))
            parts = value.__code__, value.__defaults__, cells, list(read)
    elif isinstance(value, CodeType):
        parts = value.co_code, value.co_consts, value.co_names, value.co_varnames
    elif isinstance(value, np.ndarray):
        parts = value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, set | frozenset):
        parts = sorted(value, key=repr)
    elif isinstance(value, tuple | list):
        parts = *getattr(value, "_fields", ()), *value
    elif isinstance(value, numba.types.BaseTuple):
        parts = *getattr(value, "fields", ()), *value.types
    elif isinstance(value, type):  # such as a named tuple or an enumeration
        members = list(getattr(value, "__members__", {}).values())
        layout = getattr(value, "_fields", ()), getattr(value, "_field_defaults", None)
        parts = value.__qualname__, layout, members
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif hasattr(value, "__wrapped__"):  # such as an intrinsic, or a function of NumPy
        parts = (value.__wrapped__,)
    else:
        yield repr(value)
    for part in parts:
        yield from _facts(part, seen)
    yield "end"


def _names(code: CodeType) -> set[str]:
    """Return the global names and the attributes that `code` and its inner functions use."""
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _named(space: dict[str, Any], names: list[str], *within: ModuleType) -> Iterator[object]:
    """Yield what `names` mean in a module's `space`, and in the modules that they lead to."""
    for name in filter(space.__contains__, names):
        yield name, (value := space[name])
        is_new = isinstance(value, ModuleType) and value not in within
        if is_new and value.__name__ not in ("numba", "numpy"):  # their versions stand for them
            yield from _named(vars(value), names, *within, value)
