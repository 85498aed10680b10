"""The disk cache of compiled kernels. Stale or damaged code is never run, and costs only a compilation.

A file's name ends in a checksum of its code and of all the source that went into it.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import platform
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kwsd import locks
from kwsd.kernels import machine_code

_COMPILER_SOURCES = [str(Path(__file__).with_name(name)) for name in ("compiler.py", "intrinsics.py")]


class Cache:
    """The cache of one kernel. A user who may not write beside the sources still reads what their owner put there."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._source = function, Path(function.__code__.co_filename)
        self._name = f"{self._source.stem}.{function.__name__}"
        self.problem = "no folder for it is writable"  # After a failure of `save`, this says why it failed.

    def load(self, types: Sequence[str]) -> int | None:
        """Load the code for these types of arguments, and return its address, or None if none is sound."""
        for folder in self._folders():
            with contextlib.suppress(OSError):
                for path in folder.glob(f"{self._prefix(types)}*"):
                    sound = path.stem == self._prefix(types) + self._checksum(path.read_bytes())
                    if sound and self._is_trusted(path):
                        return machine_code.load(path)
        return None

    def save(self, types: Sequence[str], code: bytes, suffix: str) -> int | None:
        """Save the code in place of any older, and load it as the next start will. Return None if either fails."""
        if not (folder := self.writable_folder()):
            return None
        path, partial = folder / f"{self._prefix(types)}{self._checksum(code)}{suffix}", folder / f"{os.getpid()}.tmp"
        try:
            for old in folder.glob(f"{self._prefix(types)}*"):
                old.unlink(missing_ok=True)
            partial.write_bytes(code)
            return machine_code.load(partial.replace(path))
        except OSError as error:  # The disk is full, or its files may not be executed.
            self.problem = f"writing to {folder} fails: {error}"
            with contextlib.suppress(OSError):
                partial.unlink()
            return None

    def writable_folder(self) -> Path | None:
        for folder in self._folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                (probe := folder / f"{os.getpid()}.probe").touch()
                probe.unlink(missing_ok=True)
                return folder
        return None

    @contextlib.contextmanager
    def try_lock(self) -> Iterator[bool]:
        """Try to take this kernel's lock file. Yield False if another process holds it, and so is compiling."""
        with contextlib.ExitStack() as stack:
            acquired = True
            try:
                if folder := self.writable_folder():
                    stack.enter_context(locks.locked(folder / f"{self._name}.lock", wait=False))
            except OSError as error:
                acquired = not isinstance(error, BlockingIOError)
            yield acquired

    def _folders(self) -> list[Path]:
        """Return the folders in order of preference. Outside the sources, each of their folders has its own."""
        own = _digest(os.fsencode(self._source.parent))
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            return [Path(chosen, own)]
        homes = os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")  # noqa: PTH111
        user = [Path(home, "kwsd", own) for home in homes if Path(home).is_absolute()]
        return [self._source.with_name("__pycache__"), *user[:1]]

    def _is_trusted(self, path: Path) -> bool:
        """Another user's code beside the sources counts only if all who can change it could also change those."""
        if path.parent != self._source.with_name("__pycache__"):
            return True
        writers = _writers(path.lstat()) | _writers(path.parent.lstat())
        return writers <= _writers(self._source.stat()) | {"user 0"} or path.parent == self.writable_folder()

    def _prefix(self, types: Sequence[str]) -> str:
        return f"{self._name}.{_digest(repr((types, _processor(), object.__basicsize__)).encode())}."

    def _checksum(self, code: bytes) -> str:
        return _digest(code, *map(file_digest, _COMPILER_SOURCES), *_dependencies(self._function, set()))


def _writers(status: os.stat_result) -> set[str]:
    by_bit = {0o020: f"group {status.st_gid}", 0o002: "anyone"}
    return {f"user {status.st_uid}", *(who for bit, who in by_bit.items() if status.st_mode & bit)}


@functools.cache
def _processor() -> list[str]:
    """Describe the processor that code is compiled for. Where its features are not listed, name the machine."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return [platform.machine(), name, os.environ.get("NUMBA_CPU_FEATURES", "")]
    with contextlib.suppress(OSError):
        if lines := re.findall(r"(?m)^(?:model|flags|CPU part|Features)\s*:.*", Path("/proc/cpuinfo").read_text()):
            return [platform.machine(), *sorted(set(lines))]
    return [platform.machine(), platform.processor(), platform.node()]


def _dependencies(value: Any, seen: set[Any]) -> Iterator[bytes]:
    """Yield all that is compiled into a function: its file's digest, its constants, and the same for its callees."""
    if isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, int | float | str):
        yield repr(value).encode()
    elif isinstance(value, tuple):
        for item in value:
            yield from _dependencies(item, seen)
    elif inspect.isfunction(function := inspect.unwrap(value)) and function not in seen:
        seen.add(function)
        yield file_digest(function.__code__.co_filename)
        yield from _dependencies((*globals_used(function).values(), function.__defaults__), seen)


def globals_used(function: Any) -> dict[str, Any]:
    """Return the globals that a function names. So a kernel must import its callees and constants by their names."""
    return {name: function.__globals__[name] for name in function.__code__.co_names if name in function.__globals__}


@functools.cache
def file_digest(path: str) -> bytes:
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:  # A function made by `exec` has no file.
        return b""


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:24]
