"""Compiles a kernel to an object file that needs nothing but the C library. Only this module imports numba.

numba turns the source into LLVM's intermediate representation (IR), as a C function. LLVM then optimises that for this
processor, without numba's reference counting, which a function that allocates nothing has no use for.
"""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.extending import register_jitable

from kwsd.kernels import intrinsics, simd
from kwsd.kernels.cache import globals_used
from kwsd.kernels.machine_code import ENTRY

# An array arrives as a pointer to NumPy's C structure. After Python's header, these words point to its data and shape.
_DATA = object.__basicsize__ // np.dtype(np.intp).itemsize
_SHAPE = _DATA + 2

# These replace numba's runtime: references are not counted, and the path that would report an exception is a trap.
_NO_RUNTIME = """
define void @NRT_incref(i8* %array) alwaysinline { ret void }
define void @NRT_decref(i8* %array) alwaysinline { ret void }
declare void @llvm.trap()
define void @numba_gil_ensure(i32* %state) noreturn {
  call void @llvm.trap()
  unreachable
}
"""
_RUNTIME_PREFIXES = "NRT_", "numba_", "Py", "_Py"


def compile_function(function: Callable[..., Any], types: Sequence[str]) -> binding.ModuleRef:
    """Return the optimised IR of a function for arguments of these types. See `jit.Types`."""
    compiled = _c_function(function, types)
    module = binding.parse_assembly(compiled.inspect_llvm())
    empty = binding.parse_assembly(_NO_RUNTIME)
    empty.triple, empty.data_layout = module.triple, module.data_layout
    module.link_in(empty)
    for value in (*module.functions, *module.global_variables):
        if value.name == compiled.native_name:
            value.name = ENTRY
        elif not value.is_declaration:
            value.linkage = "internal"
    passes = binding.create_pass_builder(_target(for_linker=True), binding.create_pipeline_tuning_options(3))
    passes.getModulePassManager().run(module, passes)
    if needed := [each.name for each in module.functions if each.name.startswith(_RUNTIME_PREFIXES)]:
        raise TypeError(f"the kernel {function.__qualname__} allocates or otherwise needs numba's runtime: {needed}")
    return module


def emit(module: binding.ModuleRef, *, for_linker: bool) -> bytes:
    """Return an object file, either for the system's linker or for LLVM's own loader."""
    return bytes(_target(for_linker=for_linker).emit_object(module.clone()))


def _c_function(function: Callable[..., Any], types: Sequence[str]) -> Any:
    """Compile a C function that wraps each array's memory as numba's array, and calls `function`."""
    names, arguments, parameters = [f"x{i}" for i in range(len(types))], [], []
    for name, (dtype, *dimensions) in zip(names, map(str.split, types), strict=True):
        if dimensions:
            lengths = f"carray({name}[{_SHAPE}], {dimensions[0]}, np.intp)"
            shape = "".join(f"{lengths}[{axis}], " for axis in range(int(dimensions[0])))
            arguments.append(f"carray({name}[{_DATA}], ({shape}), np.{dtype.replace('bool', 'bool_')})")
        else:
            arguments.append(name)
        parameters.append(
            numba.types.CPointer(numba.types.voidptr) if dimensions else numba.from_dtype(np.dtype(dtype))
        )
    namespace = {"np": np, "carray": numba.carray, "function": _for_numba(function)}
    wrapper = eval(f"lambda {', '.join(names)}: function({', '.join(arguments)})", namespace)
    returned = function.__annotations__["return"]
    result = numba.from_dtype(np.dtype(returned)) if returned else numba.types.void
    return numba.cfunc(result(*parameters), error_model="numpy")(wrapper)


@functools.cache
def _for_numba(function: Any) -> Any:
    """Return a copy of a marked function that numba can call, and whose globals are in turn what numba can call."""

    def replaced(value: Any) -> Any:
        if inspect.isfunction(value) and value.__module__ == simd.__name__:
            return getattr(intrinsics, value.__name__)
        return _for_numba(inspect.unwrap(value)) if hasattr(value, "is_inlined") else value

    used = {name: replaced(value) for name, value in globals_used(function).items()}
    copy = FunctionType(function.__code__, function.__globals__ | used, argdefs=function.__defaults__)
    return register_jitable(error_model="numpy", forceinline=True)(copy)


def _target(*, for_linker: bool) -> binding.TargetMachine:
    """Return this processor, or the one that numba's variables name."""
    if cpu := os.environ.get("NUMBA_CPU_NAME"):
        features = os.environ.get("NUMBA_CPU_FEATURES", "")
    else:
        cpu, features = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    options = {"reloc": "pic", "codemodel": "default"} if for_linker else {"jit": True}
    return binding.Target.from_triple(binding.get_process_triple()).create_target_machine(cpu, features, 3, **options)
