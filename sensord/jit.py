"""The decorators that compile the per-packet code with numba.

numba is slow to start, so it is imported at the first call of a kernel, and a kernel found in
the cache is loaded without the compiler. That spares each process over a second and 50 MB.
Kernels allocate nothing: without numba's runtime, passing an array costs no reference counting.
"""

import contextlib
import functools
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_lock = threading.RLock()


def kernel(function: _Function) -> _Function:
    """Compile a function, cached on disk, to run without the GIL."""
    return cast("_Function", _Lazy(function, inlined=False))


def inline(function: _Function) -> _Function:
    """Compile a small helper into the kernels that call it."""
    return cast("_Function", _Lazy(function, inlined=True))


def intrinsic(returns: str, emit: Callable[..., Any]) -> Any:
    """A function of an array and a position, for kernels, that `emit` writes in LLVM's language."""
    return _Intrinsic(returns, emit)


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

            options = {"_nrt": False, "error_model": "numpy"}
            if self._inlined:
                return numba.njit(forceinline=True, **options)(self.function)
            compiled = numba.njit(nogil=True, **options)(self.function)
            with contextlib.suppress(RuntimeError):  # No writable folder: compile at each start.
                compiled._cache = _cache_type()(self.function)
            return compiled


class _Intrinsic(_Lazy):
    def __init__(self, returns: str, emit: Callable[..., Any]) -> None:
        super().__init__(emit, inlined=True)
        self._returns = returns

    @functools.cached_property
    def dispatcher(self) -> Any:
        import numba.extending

        returns, emit = getattr(numba, self._returns), self.function
        call = numba.extending.intrinsic(lambda _, array, at: (returns(array, numba.intp), emit))
        return _Lazy(lambda array, at: call(array, at), inlined=True).dispatcher


@functools.cache
def _cache_type() -> Any:
    from numba.core import config
    from numba.core.caching import CompileResultCacheImpl, FunctionCache, InTreeCacheLocator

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
            """numba's own key misses bounds checking, and helpers in other files."""
            names = self._py_func.__globals__.values()
            files = {
                name.function.__code__.co_filename for name in names if isinstance(name, _Lazy)
            }
            stamps = tuple(Path(file).stat().st_mtime for file in sorted(files))
            return *super()._index_key(signature, codegen), config.BOUNDSCHECK, stamps

    return Cache


announcing = False  # Set by the one process that speaks to the user.


def _announce() -> None:
    global announcing
    if announcing:
        announcing = False
        message = "compiling the kernels for this machine; this takes some seconds, once"
        logging.getLogger(__name__).info(message)
