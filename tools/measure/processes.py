"""Starts processes, and reads their use of CPU, memory, descriptors and threads from /proc."""

import contextlib
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any


@contextlib.contextmanager
def running(command: list[Any], environment: dict[str, str], until: bytes = b"ready") -> Iterator[int]:
    """Start a process, yield its id once it has printed `until`, and end it afterwards."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=os.environ | environment, **pipes) as process:
        try:
            if not any(until in line for line in process.stdout or ()):
                raise RuntimeError(f"{command} did not start")
            yield process.pid
        finally:
            process.terminate()


def cpu_seconds(pid: int) -> float:
    """Return the CPU time of all the process's threads."""
    return sum(int((task / "schedstat").read_text().split()[0]) for task in Path(f"/proc/{pid}/task").iterdir()) / 1e9


def resident_mib(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20


def count(pid: int, what: str) -> int:
    """Return the number of open descriptors if `what` is "fd", or of threads if it is "task"."""
    return len(list(Path(f"/proc/{pid}/{what}").iterdir()))
