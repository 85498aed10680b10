"""Estimate the load on three Raspberry Pis, from the aarch64 instructions in the work of `kwsd doctor --speed`.

The counts are exact, but the times are not measured. They assume that each kind of instruction runs at the core's rate,
one kind after the other, with all data in the first-level cache.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from kwsd.evaluate.machine import BLOCK_SECONDS, CANDIDATE_SECONDS
from kwsd.spot.verify.budget import BUDGET_RATE
from tools.checks.emulator import add_folder_argument, run_emulated
from tools.tables import print_table

_BLOCKS = 12
_COLD_CACHE_FACTOR = (
    3  # On x86-64, a live step takes this many times as long as one in a loop, because the caches have gone cold.
)

_WARM_UP = """
import gc, os
from kwsd.evaluate.machine import Workload
work = Workload()
work.block(), work.block(), work.candidate(), gc.collect()
"""
_COUNTED = f"""
os.getsid(0)
for _ in range({_BLOCKS}):
    work.block()
os.getsid(0)
work.candidate()
os.getsid(0)
"""


class Counts(NamedTuple):
    """Numbers of executed instructions by kind, as count.c prints them."""

    arithmetic: float  # instructions on vector and floating-point registers
    moves: float  # loads and stores of those registers
    moved_words: float  # 64-bit words that the loads and stores move
    other: float


class Board(NamedTuple):
    """The clock and the instruction throughput of one board's core."""

    name: str
    hertz: float
    arithmetic: int  # instructions of 128 bits a cycle
    other: float  # instructions a cycle; a guess, at half of what the core can decode
    moves_stall: bool = False  # whether arithmetic waits a cycle for every word that is moved

    def seconds(self, counts: Counts) -> float:
        moving = counts.moved_words if self.moves_stall else counts.moves / self.other
        return (counts.arithmetic / self.arithmetic + moving + counts.other / self.other) / self.hertz


# The clocks are from Raspberry Pi's documentation, the rates of arithmetic from the results in pigirons/cpufp, and the
# Cortex-A53's stall from ncnn's guide to its dual issue.
BOARDS = [
    Board("Pi 5 (Cortex-A76)", 2.4e9, 2, 2.0),
    Board("Pi 4 (Cortex-A72)", 1.5e9, 1, 1.5),
    Board("Zero 2 W (Cortex-A53)", 1.0e9, 1, 1.0, moves_stall=True),
]


def count_instructions(folder: Path) -> tuple[Counts, Counts]:
    """Return the counts for a second of sound in the first stage, and for one candidate in the second."""
    run_emulated(folder, "-c", _WARM_UP)  # The kernels compile faster without the counting plugin.
    with tempfile.TemporaryDirectory() as scratch:
        source, plugin = Path(__file__).with_name("count.c"), f"{scratch}/count.so"
        subprocess.run(["gcc", "-O2", "-shared", "-fPIC", "-o", plugin, source], check=True)
        _, blocks, candidate = run_emulated(folder, "-c", _WARM_UP + _COUNTED, options=["-plugin", plugin]).splitlines()
    return Counts(*(int(n) / (_BLOCKS * BLOCK_SECONDS) for n in blocks.split())), Counts(*map(int, candidate.split()))


def _range(low: float, unit: str) -> str:
    return f"{low:.{low < 10:d}f} to {_COLD_CACHE_FACTOR * low:.{low < 10:d}f} {unit}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_folder_argument(parser)
    sound, candidate = count_instructions(parser.parse_args().folder)
    rows = [["Millions of instructions", "Vector and floating-point arithmetic", "Vector loads and stores", "Others"]]
    for title, counts in (
        ("The first stage, a second of sound", sound),
        (f"A candidate of {CANDIDATE_SECONDS:g} s", candidate),
    ):
        rows.append([title, *(f"{n / 1e6:.1f}" for n in (counts.arithmetic, counts.moves, counts.other))])
    print_table("instructions", rows)
    rows = [["Estimate", "The first stage, of a core", "One candidate", "Both, at the verifier's full budget"]]
    for board in BOARDS:
        first, second = board.seconds(sound), board.seconds(candidate)
        worst = first + second / CANDIDATE_SECONDS * BUDGET_RATE
        rows.append([board.name, _range(100 * first, "%"), _range(1000 * second, "ms"), _range(100 * worst, "%")])
    print_table("pi", rows)


if __name__ == "__main__":
    main()
