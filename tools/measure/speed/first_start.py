"""Time the first enrolment after an install, a later enrolment and the daemon's start."""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from kwsd.evaluate.trials import Trials
from tools.tables import print_table

_KEYWORD = "crowd-anyone-computer-1"
_WARM_RUNS = 3  # This many runs with a warm cache follow each first one.


class Timing(NamedTuple):
    """The elapsed seconds of a command, and the CPU seconds of all its processes."""

    elapsed: float
    cpu: float


def timed(arguments: list[Any], cache: Path, until: bytes) -> Timing:
    """Time a kwsd command until it prints `until`."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    began, used = time.monotonic(), _children_cpu()
    with subprocess.Popen([sys.executable, "-m", "kwsd", *arguments], env=environment, **pipes) as process:
        if not any(until in line for line in process.stdout or ()):
            sys.exit(f"kwsd {arguments[0]} failed")
        elapsed = time.monotonic() - began
        process.communicate()
    return Timing(elapsed, _children_cpu() - used)


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    parser.add_argument("--installs", type=int, default=3, metavar="N", help="runs with an empty cache (default: 3)")
    args = parser.parse_args()
    takes = [args.trials / take for take in Trials(args.trials).keywords[_KEYWORD]["takes"]]
    runs: dict[str, list[Timing]] = {"first enrolment": [], "later enrolment": [], "start to ready": []}
    for _ in range(args.installs):
        with tempfile.TemporaryDirectory() as name:
            cache, places = Path(name, "numba"), ["--keywords", name, "--socket", f"{name}/s", "--config", os.devnull]
            enrol = ["enroll", "computer", *takes, "--force", *places]
            runs["first enrolment"].append(timed(enrol, cache, b"Enrolled"))
            for _ in range(_WARM_RUNS):
                runs["later enrolment"].append(timed(enrol, cache, b"Enrolled"))
                runs["start to ready"].append(timed(["run", "--input", "-", *places], cache, b"ready"))
    medians = ((f"{statistics.median(each):.1f}" for each in zip(*own, strict=True)) for own in runs.values())
    rows = ([title, *cells] for title, cells in zip(runs, medians, strict=True))
    print_table("start", [["Seconds", "Elapsed", "CPU, of all processes"], *rows])


if __name__ == "__main__":
    main()
