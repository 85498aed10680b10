"""Compile with numba, and cache the result where possible. A cache that is stale or damaged is never run."""

import contextlib
import functools
import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """A compiled function that releases the GIL."""
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    with contextlib.suppress(RuntimeError):  # numba found no folder that it may write to
        compiled._cache = _Cache(function)
    return cast(F, compiled)


def inlined(function: F) -> F:
    """A step of a kernel, compiled into its caller."""
    return cast(F, numba.njit(function, forceinline=True, error_model="numpy"))


class _Cache(FunctionCache):
    """A cache that is damaged, or that cannot be written, costs a compilation and nothing else."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._stamp()  # reads the sources now, before an upgrade can replace them under a running process

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._stamp()  # again, since a kernel may use names that are defined below it
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged index can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)

    def _stamp(self) -> None:
        """numba itself looks only at the kernel's own file."""
        stamp = _digest(_file_digest(__file__), *_ingredients(self._py_func, set()))
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """With the order of the fields of each named tuple among the arguments, which numba leaves out."""
        fields = [kind.fields for kind in getattr(sig, "args", sig) if isinstance(kind, numba.types.BaseNamedTuple)]
        return super()._index_key(sig, codegen), repr(fields)


class _CheckedFiles(IndexDataCacheFile):
    """Machine code with a checksum. A power cut leaves zeroed blocks, or a new index beside old code."""

    def save(self, key: Any, data: Any) -> None:
        code = dumps((key, data))
        super().save(key, (_digest(self._source_stamp, code), code))

    def load(self, key: Any) -> Any:
        checksum, code = super().load(key) or (None, b"")
        if checksum != _digest(self._source_stamp, code):
            return None
        saved_for, data = pickle.loads(code)
        return data if saved_for == key else None  # two processes may have chosen one file for two signatures


def _ingredients(value: Any, seen: set[Any]) -> Iterator[bytes]:
    """All that is compiled into a function: its file, the constants that it names, and so on for its callees."""
    value = getattr(value, "py_func", None) or getattr(value, "_defn", value)  # a kernel's or an intrinsic's source
    if isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, int | float | str):
        yield repr(value).encode()
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif inspect.isfunction(value) and value not in seen:
        seen.add(value)
        yield _file_digest(value.__code__.co_filename)
        for used in (*_globals_used(value), value.__defaults__):
            yield from _ingredients(used, seen)


def _globals_used(function: Any) -> list[Any]:
    """Those that it names outright, and those that it reaches through a module of its own package."""
    names, package = list(_names(function.__code__)), function.__module__.partition(".")[0]
    values = [function.__globals__.get(name) for name in names]
    modules = [value for value in values if isinstance(value, ModuleType) and value.__name__.startswith(package)]
    return values + [vars(module).get(name) for module in modules for name in names]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names(inner)


@functools.cache
def _file_digest(path: str) -> bytes:
    try:
        return _digest(Path(path).read_bytes())
    except OSError:  # made by `exec`, as the methods of a named tuple are
        return b""


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"\0".join(parts)).digest()
