"""Measure CPU and memory beside the peers:  python -m tools.measure.speed.resources TRIALS

The tool needs the peers and pulseaudio. CONTRIBUTING.md says how to install them.
"""

import argparse
import contextlib
import os
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "ORT_DISABLE_TELEMETRY": "1"}

import numpy as np
import soundfile

from kwsd.enroll.build import build
from kwsd.enroll.train.augment import noise
from kwsd.evaluate.trials import Trials
from kwsd.kernels.arrays import RATE
from kwsd.store.keywords import Store
from tools.measure import processes
from tools.measure.peers.engines import PEERS, cpu_percent, kwsd_engine
from tools.tables import print_table
from tools.virtual_microphone import VirtualMicrophone

_KEYWORD = "crowd-anyone-computer-1"
_TWENTY = "kwsd, 20 keywords"


def measure_on_microphone(
    commands: dict[str, list[Any]], sounds: Sequence[Any], folder: Path
) -> list[dict[str, float]]:
    """Return each process's per cent of a core during each sound, less a bare stream's, and then its MiB."""
    microphone, columns = VirtualMicrophone(folder / "pulse"), []
    microphone.start()
    with contextlib.ExitStack() as stack:
        stack.callback(microphone.kill)
        pids = {
            name: stack.enter_context(processes.running(line, microphone.environment))
            for name, line in commands.items()
        }
        for sound in sounds:
            microphone.play(sound[: 6 * RATE] / np.float32(32768))
            before, began = {name: processes.cpu_seconds(pid) for name, pid in pids.items()}, time.monotonic()
            microphone.play(sound / np.float32(32768))
            seconds = time.monotonic() - began
            used = {name: 100 * (processes.cpu_seconds(pid) - before[name]) / seconds for name, pid in pids.items()}
            columns.append({name: percent - used["bare"] for name, percent in used.items()})
        return [*columns, {name: processes.resident_mib(pid) for name, pid in pids.items()}]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    args = parser.parse_args()
    trials = Trials(args.trials)
    speech = soundfile.read(args.trials / "streams/background-readers.wav", 420 * RATE, dtype="int16")[0]
    room = (noise(np.random.default_rng(4), 2 * RATE) * 30).astype(np.int16)
    takes = [args.trials / take for take in trials.keywords[_KEYWORD]["takes"]]
    twenty = [name for name in trials.keywords if name.startswith(("crowd", "household"))][:20]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        store = Store(folder / "all")
        for keyword in twenty:
            store.save(build(trials.keyword(keyword, "default")).keyword)
        Store(folder / "one").save(store.load(_KEYWORD))
        engines = {"kwsd": kwsd_engine(store.folder, [_KEYWORD]), _TWENTY: kwsd_engine(store.folder, twenty)}
        engines |= {peer: make(takes) for peer, make in PEERS.items()}
        in_speech, in_quiet = cpu_percent(engines, speech), cpu_percent(engines, np.resize(room, 70 * RATE))

        def daemon(keywords: str) -> list[Any]:
            places = "--keywords", folder / keywords, "--socket", folder / f"{keywords}.sock", "--config", os.devnull
            return [sys.executable, "-m", "kwsd", "run", *places]

        peers = {peer: [sys.executable, "-m", "tools.measure.peers.engines", peer, *takes] for peer in ("bare", *PEERS)}
        commands, sounds = (
            {"kwsd": daemon("one"), _TWENTY: daemon("all")} | peers,
            [speech[: 120 * RATE], np.resize(room, 40 * RATE)],
        )
        *live, memory = measure_on_microphone(commands, sounds, folder)
    header = "Engine", "CPU in speech, %", "In a quiet room", "On a microphone: speech", "Quiet", "Memory, MiB"
    rows = (
        [name, *(f"{column[name]:.2f}" for column in (in_speech, in_quiet, *live)), f"{memory[name]:.0f}"]
        for name in engines
    )
    print_table("cpu", [header, *rows])


if __name__ == "__main__":
    main()
