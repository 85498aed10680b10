"""Try the daemon with little CPU, and add up its memory:  python -m tools.measure.speed.small_machine TRIALS KEYWORDS

KEYWORDS is a folder in which the trials' keywords are enrolled. Twenty of them listen to a virtual microphone, which
plays calls beside a talker. To limit its CPU, the daemon gets the lowest priority, on one core with some busy loops.
"""

import argparse
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import soundfile

from kwsd.client import Client
from kwsd.daemon.listening.backlog import SHEDDING
from kwsd.evaluate.trials import Trials
from kwsd.kernels.arrays import RATE
from kwsd.store.keywords import Store
from tools.measure import processes
from tools.tables import print_table
from tools.virtual_microphone import VirtualMicrophone

_SECONDS = 60
_BUSY_LOOPS = 0, 1, 2, 6
_KWSD = [sys.executable, "-m", "kwsd"]


def under_load(pid: int, socket: Path, microphone: VirtualMicrophone, samples: Any, loops: int) -> list[object]:
    """Return a row: the CPU that the daemon got, what it detected and dropped, its final lag, and what it says."""
    core = min(os.sched_getaffinity(0))
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(Client(socket))
        before, began, used = client.request("status"), time.monotonic(), processes.cpu_seconds(pid)
        for thread in (int(task.name) for task in Path(f"/proc/{pid}/task").iterdir()):
            os.sched_setaffinity(thread, {core})
            os.setpriority(os.PRIO_PROCESS, thread, 19)
        for _ in range(loops):
            busy = [sys.executable, "-c", "print('ready', flush=True)\nwhile True: pass"]
            os.sched_setaffinity(stack.enter_context(processes.running(busy, {})), {core})
        microphone.play(samples)
        after, seconds = client.request("status"), time.monotonic() - began
        share = 100 * (processes.cpu_seconds(pid) - used) / seconds
    unheard = max(seconds - (after["time"] - before["time"]), 0)
    says = "yes" if SHEDDING in after["problems"] else "no"
    return [loops, f"{share:.2f}", after["detections"], f"{after['dropped']:.0f}", f"{unheard:.1f}", says]


def peak_memory(command: list[Any], others: list[int]) -> list[float]:
    """Run a command, and return the peak MiB of the other processes and of it."""
    peaks = [0.0] * (len(others) + 1)
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peaks = list(map(max, peaks, map(processes.resident_mib, [*others, process.pid])))
            time.sleep(0.01)
    if process.returncode:
        sys.exit(f"{command} failed")
    return peaks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    parser.add_argument("keywords", type=Path)
    args = parser.parse_args()
    trials = Trials(args.trials)
    names = [name for name in trials.keywords if name.startswith(("crowd", "household"))][:20]
    samples = soundfile.read(args.trials / "streams/crowd-anyone-tv.wav", _SECONDS * RATE, dtype="float32")[0]
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        folder, microphone = Path(name), VirtualMicrophone(Path(name, "pulse"))
        for keyword in names:
            shutil.copy(Store(args.keywords).path(keyword), folder)
        microphone.start()
        stack.callback(microphone.kill)
        socket, environment = ["--socket", folder / "socket", "--config", os.devnull], microphone.environment
        daemon = [*_KWSD, "run", "--keywords", folder, *socket]
        rows: list[list[object]] = [["Busy loops", "CPU, %", "Wakes", "Dropped, s", "Behind, s", "`status` says so"]]
        for loops in _BUSY_LOOPS:
            with processes.running(daemon, environment) as pid:
                rows.append(under_load(pid, folder / "socket", microphone, samples, loops))
        print_table("overload", rows)

        satellite = [
            *_KWSD,
            "satellite",
            "--listen",
            "127.0.0.1:16053",
            "--no-zeroconf",
            "--state",
            folder / "s",
            *socket,
        ]
        pids = [stack.enter_context(processes.running(daemon, environment))]
        pids.append(stack.enter_context(processes.running(satellite, environment, until=b"16053")))
        (player := threading.Thread(target=microphone.play, args=[samples[: 15 * RATE]])).start()
        takes = [args.trials / take for take in trials.keywords[names[0]]["takes"]]
        peaks = peak_memory([*_KWSD, "enroll", "new", *takes, "--keywords", folder, *socket], pids)
        player.join()
        header = "The daemon, with 20 keywords", "A satellite", "An enrolment", "Together"
        print_table("memory", [header, [f"{mib:.0f} MiB" for mib in (*peaks, sum(peaks))]])


if __name__ == "__main__":
    main()
