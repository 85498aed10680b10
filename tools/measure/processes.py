"""What /proc says of a running process."""

import os
from pathlib import Path


def cpu_seconds(pid: int) -> float:
    """Of all its threads."""
    return sum(int((task / "schedstat").read_text().split()[0]) for task in Path(f"/proc/{pid}/task").iterdir()) / 1e9


def resident_mib(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20


def count(pid: int, what: str) -> int:
    """`fd` for descriptors, `task` for threads."""
    return len(list(Path(f"/proc/{pid}/{what}").iterdir()))
