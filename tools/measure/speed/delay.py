"""Measure the delay from a word's end to its detection:  python -m tools.measure.speed.delay TRIALS KEYWORDS

KEYWORDS is a folder in which the trials' keywords are enrolled under their own names. Each keyword listens alone to its
quiet stream, one step at a time. The delay includes the computing.
"""

import argparse
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import soundfile

import kwsd
from kwsd.evaluate.trials import Trials
from kwsd.features.mel import STEP
from kwsd.kernels.arrays import RATE
from tools.tables import print_table

_STREAM_SECONDS = 100


def delays(
    detector: kwsd.Detector, samples: Any, slots: list[tuple[float, float, float]]
) -> Iterator[tuple[float, float]]:
    """Yield each detection's delay in seconds of audio and of computing. A slot is (start, end, the word's end)."""
    stream = detector.stream()
    for at in range(0, len(samples) - STEP + 1, STEP):
        began = time.process_time()
        if stream.feed(samples[at : at + STEP]):
            computing, now = time.process_time() - began, (at + STEP) / RATE
            yield from ((now - end, computing) for opens, closes, end in slots if opens <= now <= closes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    parser.add_argument("keywords", type=Path)
    args = parser.parse_args()
    trials = Trials(args.trials)
    found: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for stream in (stream for stream in trials.streams if stream["condition"] == "quiet"):
        samples = soundfile.read(args.trials / stream["audio"], _STREAM_SECONDS * RATE, dtype="int16")[0]
        for name in stream["keywords"][:: 1 + len(stream["keywords"]) // 5]:
            keyword = trials.keywords[name]
            slots = [(opens, closes, end) for word, opens, closes, _, end in stream["truth"] if word == keyword["word"]]
            found[keyword["set"]].extend(delays(kwsd.load(args.keywords, only=[name]), samples, slots))
    rows = [["Delay, ms", "Median", "Of which computing", "95th percentile"]]
    for group, pairs in found.items():
        audio, computing = 1000 * np.array(pairs).T
        median, high = np.percentile(audio + computing, [50, 95])
        rows.append([group, *(f"{ms:.0f}" for ms in (median, np.median(computing), high))])
    print_table("delay", rows)


if __name__ == "__main__":
    main()
