"""Try the daemon with little CPU, and add up its memory:  python -m tools.measure.speed.small_machine TRIALS KEYWORDS

KEYWORDS is a folder in which the trials' keywords are enrolled. All of them listen to a Wyoming client, which
sends calls beside a talker. To limit its CPU, the daemon gets a low priority, on one core with some busy loops.
"""

import argparse
import asyncio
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
from wyoming.audio import AudioChunk
from wyoming.client import AsyncUnixClient
from wyoming.ping import Ping

from kwsd.audio.convert import to_pcm
from kwsd.client import Client
from kwsd.daemon.listening.backlog import SHEDDING
from kwsd.evaluate.trials import Trials
from kwsd.features.mel import STEP
from kwsd.kernels.arrays import RATE
from kwsd.store.keywords import Store
from tools.measure import processes
from tools.tables import print_table
from tools.virtual_microphone import VirtualMicrophone

_SECONDS = 40
_BUSY_LOOPS = 0, 4, 8
_NICENESS, _STEPS_PER_PING = 7, 10
_KWSD = [sys.executable, "-m", "kwsd"]


async def stream_in_real_time(folder: Path, samples: Any) -> tuple[list[float], bool]:
    """Send audio over Wyoming. Return how long each ping waited behind it, and whether `status` reports shedding."""
    async with AsyncUnixClient(folder / "wyoming") as client:

        async def send() -> None:
            for step, at in enumerate(range(0, len(samples), STEP)):
                await asyncio.sleep(began + at / RATE - time.monotonic())
                await client.write_event(AudioChunk(RATE, 2, 1, to_pcm(samples[at : at + STEP])).event())
                if step % _STEPS_PER_PING == 0:
                    await client.write_event(Ping(str(began + at / RATE)).event())

        began, lags = time.monotonic(), list[float]()
        sending = asyncio.create_task(send())
        while len(lags) < len(samples) / STEP / _STEPS_PER_PING and (event := await client.read_event()):
            if event.type == "pong":
                lags.append(time.monotonic() - float(event.data["text"]))
        await sending
        with Client(folder / "socket") as control:
            return lags, any(SHEDDING in problem for problem in control.request("status")["problems"])


def under_load(pid: int, folder: Path, samples: Any, loops: int) -> list[object]:
    """Return a row: the CPU that the daemon got, its wakes, its lag, and whether it says that it sheds work."""
    core = min(os.sched_getaffinity(0))
    for thread in (int(task.name) for task in Path(f"/proc/{pid}/task").iterdir()):
        os.sched_setaffinity(thread, {core})
        os.setpriority(os.PRIO_PROCESS, thread, _NICENESS)
    with contextlib.ExitStack() as stack:
        for _ in range(loops):
            busy = [sys.executable, "-c", "print('ready', flush=True)\nwhile True: pass"]
            os.sched_setaffinity(stack.enter_context(processes.running(busy, {})), {core})
        began, used = time.monotonic(), processes.cpu_seconds(pid)
        lags, says = asyncio.run(stream_in_real_time(folder, samples))
        share = 100 * (processes.cpu_seconds(pid) - used) / (time.monotonic() - began)
    with Client(folder / "socket") as client:
        wakes = client.request("status")["detections"]
    return [loops, f"{share:.1f}", wakes, f"{max(lags):.1f}; {lags[-1]:.1f}", "yes" if says else "no"]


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
        daemon = [*_KWSD, "run", *socket]
        wyoming = "--input", "none", "--wyoming", f"unix://{folder}/wyoming"
        rows: list[list[object]] = [["Busy loops", "CPU, %", "Wakes", "Longest lag; last, s", "`status` says so"]]
        for loops in _BUSY_LOOPS:
            with processes.running([*daemon, "--keywords", args.keywords, *wyoming], environment) as pid:
                rows.append(under_load(pid, folder, samples, loops))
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
        pids = [stack.enter_context(processes.running([*daemon, "--keywords", folder], environment))]
        pids.append(stack.enter_context(processes.running(satellite, environment, until=b"16053")))
        (player := threading.Thread(target=microphone.play, args=[samples[: 15 * RATE]])).start()
        takes = [args.trials / take for take in trials.keywords[names[0]]["takes"]]
        peaks = peak_memory([*_KWSD, "enroll", "new", *takes, "--keywords", folder, *socket], pids)
        player.join()
        header = "The daemon, with 20 keywords", "A satellite", "An enrolment", "Together"
        print_table("memory", [header, [f"{mib:.0f} MiB" for mib in (*peaks, sum(peaks))]])


if __name__ == "__main__":
    main()
