"""Keeping compiled kernels on disk, and loading them without starting the compiler."""

import contextlib
import functools
import inspect
import logging
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

# The methods of numba's cache that ours relies on, with how many arguments each takes.
_BORROWED = {
    **dict.fromkeys(["save_overload", "load_overload", "_load_overload", "_index_key"], 3),
    "_guard_against_spurious_io_errors": 1,
}


def cached(compile_: Callable[..., Any], function: Any) -> Any:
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

    files = sorted(set(_helper_files(function, set())))
    return config.BOUNDSCHECK, tuple(Path(file).stat().st_mtime for file in files)


def _helper_files(function: Any, seen: set[int]) -> Iterator[str]:
    """The function's file, and each that it could take a helper or a constant from."""
    if id(function.__globals__) not in seen:
        seen.add(id(function.__globals__))
        yield function.__code__.co_filename
        for value in list(function.__globals__.values()):
            ours = isinstance(value, ModuleType) and value.__name__.startswith("sensord.")
            if ours:  # Its constants are compiled in.
                yield value.__file__
            for each in list(vars(value).values()) if ours else [value]:
                if hasattr(type(each), "_numba_type_") and hasattr(each, "function"):
                    yield from _helper_files(each.function, seen)


announcing = False  # Set by the one process that speaks to the user.


def _announce() -> None:
    global announcing
    if announcing:
        announcing = False
        message = "compiling the kernels for this machine; this takes some seconds, once"
        logging.getLogger(__name__).info(message)
