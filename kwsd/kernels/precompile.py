"""Parallel compilation at the first start: worker processes compile the kernels and leave them in the cache.

`signatures` is imported only when it is needed, since it imports NumPy and most of kwsd.
"""

import contextlib
import os
import re
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kwsd import progress
from kwsd.kernels import hooks

_MAX_WORKERS = 3
_PROCESS_KIB = 220 * 1024  # Each process that compiles needs this much memory.

_workers: list[subprocess.Popen[bytes]] = []
_progress_tasks: list[progress.Task] = []


@contextlib.contextmanager
def in_parallel() -> Iterator[None]:
    """Within this context, compilation shows its progress. Cached code costs nothing extra.

    The workers do all of it if they can, since a process never frees the compiler's memory.
    """
    before, hooks.around_compiling = hooks.around_compiling, _after_workers
    try:
        yield
    finally:
        hooks.around_compiling = before
        while _workers:
            _workers[-1].kill()
            _workers.pop().wait()


def begin() -> bool:
    """Start compiling the kernels in the background. Return False if all are compiled already."""
    if missing := _missing():
        _start_workers(missing)
    return bool(missing)


def running() -> bool:
    """Return whether any worker is still compiling."""
    return any(worker.poll() is None for worker in _workers)


def finish() -> None:
    """Compile the kernels that are still missing."""
    with _after_workers():
        for kernel, arguments in _missing():
            with contextlib.suppress(Exception):  # If the fault is real, the kernel's first call will raise it.
                kernel.compile(arguments)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Start the workers if need be, and show their progress within this context."""
    from kwsd.kernels.signatures import listed

    missing, total = _missing(), len(listed())
    _start_workers(missing)
    with progress.task("compiling for this machine", total - len(missing), total if missing else 0) as task:
        _progress_tasks.append(task)
        try:
            yield
        finally:
            _progress_tasks.remove(task)


@contextlib.contextmanager
def _after_workers() -> Iterator[None]:
    with compiling():
        for worker in _workers:
            worker.wait()
        yield


def _missing() -> list[Any]:
    from kwsd.kernels.signatures import missing

    return missing()


def _start_workers(missing: list[Any]) -> None:
    cacheable = [kernel for kernel, _ in missing if kernel.cache.writable_folder()]
    if _workers or not cacheable:
        return
    pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    # `compiler` optimises each kernel itself, so numba's own optimisation would only double the time.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_OPT": "0"}
    with contextlib.suppress(OSError):
        for number in range(min(_cores(), _MAX_WORKERS, max(_available_kib() // _PROCESS_KIB, 1))):
            command = [sys.executable, "-P", "-m", __name__, str(number)]
            # In a process group of its own, a worker survives a Ctrl-C that only interrupts a take.
            _workers.append(subprocess.Popen(command, env=environment, process_group=0, **pipes))
            threading.Thread(target=_count_progress, args=[_workers[-1]], name="compile-worker", daemon=True).start()


def _count_progress(worker: subprocess.Popen[bytes]) -> None:
    """Advance the progress display for each line that a worker writes, which is one per kernel."""
    with worker:
        for _ in worker.stdout or ():
            for task in _progress_tasks:
                task.done = min(task.done + 1, task.total - 1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _available_kib() -> int:
    with contextlib.suppress(OSError):
        if found := re.search(r"MemAvailable: *(\d+)", Path("/proc/meminfo").read_text()):
            return int(found[1])
    return _PROCESS_KIB


def _run_worker(number: int) -> None:
    """Compile as worker `number`. Half of the workers start at the end of the list, so that they seldom collide."""
    for kernel, arguments in _missing()[:: 1 if number % 2 else -1]:
        with contextlib.suppress(Exception):
            kernel.try_compile(arguments)
        if kernel.compilations:
            print(flush=True)  # This also ends the worker if its parent is gone.


if __name__ == "__main__":
    _run_worker(int(sys.argv[1]))
