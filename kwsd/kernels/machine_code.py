"""Links and loads the machine code of a kernel.

Where there is a linker, the code becomes a shared library, which costs no memory to load. Elsewhere it stays an object
file, and LLVM loads it, which takes some 50 MiB.
"""

import ctypes
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

ENTRY = "kwsd_kernel"  # Each file exports one function, of this name.
LIBRARY, OBJECT = ".so", ".o"

_MATH_FUNCTIONS = [name + suffix for name in ("exp", "log", "log10", "log1p", "pow") for suffix in ("", "f")]

_engines: list[Any] = []  # An object file's code is freed with its engine.


def can_link() -> bool:
    return sys.platform == "linux" and bool(shutil.which("ld"))


def link(code: bytes) -> bytes | None:
    """Return an object file as a shared library, or None if the linker fails, as one for another processor does."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "kernel.o").write_bytes(code)
            subprocess.run(
                ["ld", "-shared", "-o", "kernel.so", "kernel.o"], cwd=folder, capture_output=True, check=True
            )
            return Path(folder, "kernel.so").read_bytes()
    except (OSError, subprocess.CalledProcessError):
        return None


def load(path: Path) -> int:
    """Load a shared library or an object file, and return the address of its function."""
    if path.suffix == OBJECT:
        return load_object(path.read_bytes())
    return _address(str(path.absolute()), ENTRY)


def load_object(code: bytes) -> int:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    if sys.platform == "win32":  # Several libraries there export these names, and LLVM may find the wrong one.
        for name in _MATH_FUNCTIONS:
            binding.add_symbol(name, _address("ucrtbase", name))
    machine = binding.Target.from_default_triple().create_target_machine(jit=True)
    _engines.append(engine := binding.create_mcjit_compiler(binding.parse_assembly(""), machine))
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(ENTRY))


def _address(library: str, function: str) -> int:
    return ctypes.cast(ctypes.CDLL(library)[function], ctypes.c_void_p).value or 0
