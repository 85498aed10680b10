"""The decorators for kernels: numeric functions that numba compiles once, and that then run without numba.

A kernel takes arrays and numbers, and returns a number or nothing. It may neither allocate nor raise, since its machine
code has no runtime, so its caller passes the arrays for its results and its scratch space.
"""

import ctypes
import functools
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from kwsd.kernels import hooks, machine_code
from kwsd.kernels.cache import Cache, file_digest

F = TypeVar("F", bound=Callable[..., Any])
Types = tuple[str, ...]  # A number's type is its dtype, such as "int64". An array's adds its dimensions: "float32 2".

_POLL_SECONDS, _MAX_POLLS = 0.05, 1200  # The wait for another process is limited, since its result may never come.

_compiler_lock = threading.Lock()


def kernel(function: F) -> F:
    """Compile a function on its first call, and cache the code. The function releases the GIL."""
    return cast(F, Kernel(inlined(function)))


def inlined(function: F) -> F:
    """Mark a function that is compiled into the kernels that call it."""
    file_digest(function.__code__.co_filename)  # This reads the source before an upgrade can replace it.
    function.is_inlined = True  # type: ignore[attr-defined]
    return function


class Kernel:
    """A function with machine code for each combination of argument types that it has been called with."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function, self.cache = function, Cache(function)
        self.compilations = 0  # in this process
        self._by_types: dict[Types, Callable[..., Any]] = {}
        self._by_layout: dict[tuple[Any, ...], Callable[..., Any]] = {}  # Its keys are quicker to make than `Types`.

    def __call__(self, *args: Any) -> Any:
        layout = tuple([(a.dtype, a.ndim, a.flags.carray) if isinstance(a, np.ndarray) else type(a) for a in args])
        if not (entry := self._by_layout.get(layout)):
            entry = self.compile(tuple(map(_type_of, args)))
            if not all(a.flags.carray for a in args if isinstance(a, np.ndarray)):
                entry = functools.partial(_call_with_copies, entry)
            self._by_layout[layout] = entry
        return entry(*args)

    def is_compiled(self, types: Types) -> bool:
        """Return whether a call with arguments of these types would need no compilation."""
        if types not in self._by_types and (address := self.cache.load(types)):
            self._bind(types, address)
        return types in self._by_types

    def compile(self, types: Types) -> Callable[..., Any]:
        """Return the machine code for these types: from the cache, from another process, or else from this one."""
        if not self.is_compiled(types):
            with hooks.around_compiling():
                for _ in range(_MAX_POLLS):
                    if self.try_compile(types):
                        break
                    time.sleep(_POLL_SECONDS)
                self._compile(types)
        return self._by_types[types]

    def try_compile(self, types: Types) -> bool:
        """Compile the kernel, or return False if another process is compiling it."""
        with self.cache.try_lock() as acquired:
            if acquired:
                self._compile(types)
            return acquired

    def _compile(self, types: Types) -> None:
        with _compiler_lock:
            if self.is_compiled(types):
                return
            from kwsd.kernels import compiler

            module = compiler.compile_function(self.function, types)
            self.compilations += 1
            library = machine_code.can_link() and machine_code.link(compiler.emit(module, for_linker=True))
            if not (address := library and self.cache.save(types, library, machine_code.LIBRARY)):
                code = compiler.emit(module, for_linker=False)
                if not (address := self.cache.save(types, code, machine_code.OBJECT)):
                    hooks.report_no_cache(self.cache.problem)
                    address = machine_code.load_object(code)
            self._bind(types, address)

    def _bind(self, types: Types, address: int) -> None:
        returned = self.function.__annotations__["return"]
        parameters = (ctypes.py_object if " " in kind else np.ctypeslib.as_ctypes_type(kind) for kind in types)
        prototype = ctypes.CFUNCTYPE(returned and np.ctypeslib.as_ctypes_type(returned), *parameters)
        self._by_types[types] = prototype(address)


def _type_of(value: Any) -> str:
    if not isinstance(value, np.ndarray | np.generic | int | float):
        raise TypeError(f"a kernel takes arrays and numbers, not {type(value).__name__}")
    return f"{value.dtype} {value.ndim}" if isinstance(value, np.ndarray) else np.dtype(type(value)).name


def _call_with_copies(entry: Callable[..., Any], *args: Any) -> Any:
    """Machine code needs contiguous, aligned, writable arrays. This gives it copies of others, and writes them back."""
    copies = [a.copy() if isinstance(a, np.ndarray) and not a.flags.carray else a for a in args]
    result = entry(*copies)
    for original, copy in zip(args, copies, strict=True):
        if copy is not original and original.flags.writeable and not np.array_equal(original, copy):
            original[...] = copy
    return result
