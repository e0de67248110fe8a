"""The decorators that compile the per-packet code with numba.

numba is slow to start, so it is imported at the first call of a kernel, and a kernel found in
the cache is loaded without the compiler. That spares each process over a second and 50 MB.
Kernels allocate nothing: without numba's runtime, passing an array costs no reference counting.
"""

import contextlib
import functools
import inspect
import logging
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_lock = threading.RLock()
# The methods of numba's cache that ours relies on, with how many arguments each takes.
_BORROWED = {
    **dict.fromkeys(["save_overload", "load_overload", "_load_overload", "_index_key"], 3),
    "_guard_against_spurious_io_errors": 1,
}


def kernel(function: _Function) -> _Function:
    """Compile a function, cached on disk, to run without the GIL."""
    return cast("_Function", _Lazy(function, inlined=False))


def inline(function: _Function) -> _Function:
    """Compile a small helper into the kernels that call it."""
    return cast("_Function", _Lazy(function, inlined=True))


def deferred(make: Callable[[], _Function]) -> _Function:
    """As `inline`, for a helper that cannot be written down before numba is imported."""
    return cast("_Function", _Deferred(make, inlined=True))


def start() -> None:
    """Do now what numba does at the first call of any kernel, so that a fork inherits it."""
    import numpy as np

    kernel(_length)(np.zeros(0))


def _length(array: Any) -> int:
    return len(array)


class _Lazy:
    def __init__(self, function: Any, *, inlined: bool) -> None:
        self.function, self._inlined = function, inlined

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """What numba asks of a global that a kernel calls."""
        import numba

        return numba.typeof(self.dispatcher)

    @functools.cached_property
    def dispatcher(self) -> Any:
        with _lock:
            import numba

            options = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
            if self._inlined:
                options |= {"forceinline": True, "no_cpython_wrapper": True}
                return numba.njit(**options)(self.function)
            compile_ = functools.partial(numba.njit, nogil=True, **options)
            try:
                return _cached(compile_, self.function)
            except RuntimeError:  # No writable folder: compile at each start.
                return compile_()(self.function)


class _Deferred(_Lazy):
    @functools.cached_property
    def dispatcher(self) -> Any:
        return _Lazy(self.function(), inlined=True).dispatcher


def _cached(compile_: Callable[..., Any], function: Any) -> Any:
    compiled = compile_()(function)
    with contextlib.suppress(ImportError, AttributeError, TypeError):
        if hasattr(compiled, "_cache"):
            compiled._cache = _cache_type()(function)
            return compiled
    # numba's private classes have moved. Its public cache starts slower, and goes by the name.
    function.__qualname__ += f"_{zlib.crc32(repr(_dependencies(function)).encode()):08x}"
    return compile_(cache=True)(function)


@functools.cache
def _cache_type() -> Any:
    from numba.core import config
    from numba.core.caching import CompileResultCacheImpl, FunctionCache, InTreeCacheLocator

    for name, arguments in _BORROWED.items():
        inspect.signature(getattr(FunctionCache, name)).bind(*range(arguments))

    class Prebuilt(InTreeCacheLocator):  # type: ignore[misc]
        """numba passes over a cache that it cannot write to, such as an image's."""

        def ensure_cache_path(self) -> None:
            if config.CACHE_DIR or not any(Path(self.get_cache_path()).glob("*.nbi")):
                raise FileNotFoundError

    class Places(CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (Prebuilt, *CompileResultCacheImpl._locator_classes)

    class Cache(FunctionCache):  # type: ignore[misc]
        _impl_class = Places

        def save_overload(self, signature: Any, compiled: Any) -> None:
            with contextlib.suppress(OSError):
                super().save_overload(signature, compiled)

        def load_overload(self, signature: Any, context: Any) -> Any:
            with self._guard_against_spurious_io_errors():
                if found := self._load_overload(signature, context):
                    return found
            _announce()
            return None

        def _index_key(self, signature: Any, codegen: Any) -> Any:
            return *super()._index_key(signature, codegen), *_dependencies(self._py_func)

    return Cache


def _dependencies(function: Any) -> tuple[object, ...]:
    """What numba's own key misses: bounds checking, and helpers in other files."""
    from numba import config

    files = sorted(_helper_files(function, set()))
    return config.BOUNDSCHECK, tuple(Path(file).stat().st_mtime for file in files)


def _helper_files(function: Any, found: set[str]) -> set[str]:
    """The function's file, and each file that it could take a helper from, however indirectly."""
    if (file := function.__code__.co_filename) not in found:
        found.add(file)
        for value in function.__globals__.values():
            if isinstance(value, _Lazy):
                _helper_files(value.function, found)
    return found


announcing = False  # Set by the one process that speaks to the user.


def _announce() -> None:
    global announcing
    if announcing:
        announcing = False
        message = "compiling the kernels for this machine; this takes some seconds, once"
        logging.getLogger(__name__).info(message)
