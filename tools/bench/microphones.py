"""Measure calls from across a room while a loudspeaker plays, as two microphones receive them.

The rooms are simulated by the image source method, which needs pyroomacoustics. Each line is a scene and the per cent
of calls detected: on the first microphone alone, and on the file of both, which is scanned with --scan-flags. The last
line is the same as JSON.
"""

import json
import shlex
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from kwsd.audio.convert import rms
from kwsd.kernels.arrays import RATE, Floats
from tools.bench import mixing
from tools.bench.common import (
    ENROLMENT_TAKES,
    corpus_parser,
    enrol,
    exit_on_error,
    find,
    import_optional,
    percent,
    scan,
)
from tools.corpus import split_folder
from tools.tables import print_table

# Each scene has the files that the loudspeaker plays, and their level in dB above the call at the microphones.
SCENES = {
    "no loudspeaker": (None, 0),
    "talk, 5 dB fainter": ("speech/readers/*", -5),
    "talk, 5 dB louder": ("speech/readers/*", 5),
    "music, 5 dB louder": ("sounds/music.*", 5),
}

# These were set by hand, as were the rooms' dimensions.
_CALLS = slice(20, 40)  # the takes of each word that are played
_GAP_SAMPLES = 3 * RATE
_ROOM_NOISE_DB, _MICROPHONE_NOISE_DB = -20, -35  # above the call
_MAX_DELAY_SECONDS = 1.2  # from the end of a call to its detection

Spans = list[tuple[float, float]]  # the start and end of each call, in seconds


def impulse_responses(rng: Generator) -> list[Floats]:
    """Simulate a room with two microphones 6 cm apart. Lengths are in metres.

    Return the responses from the caller, the loudspeaker and four distant sources of noise, each (2, samples).
    """
    acoustics = import_optional("pyroomacoustics", "pyroomacoustics")
    size = rng.uniform([4, 4, 2.4], [6, 5.5, 2.8])
    rt60_seconds = rng.uniform(0.3, 0.5)
    absorption, order = acoustics.inverse_sabine(rt60_seconds, size)
    room = acoustics.ShoeBox(size, fs=RATE, materials=acoustics.Material(absorption), max_order=min(order, 30))
    centre, half_spacing = np.array([size[0] / 2, 0.5, 0.9]), np.array([0.03, 0, 0])
    room.add_microphone_array(np.c_[centre - half_spacing, centre + half_spacing])
    caller_angle = rng.uniform(0.7, 1.2)
    for angle, distance in (caller_angle, 2.2), (caller_angle + rng.uniform(0.7, 1.3), 2.0):
        room.add_source(centre + np.array([distance * np.cos(angle), distance * np.sin(angle), rng.uniform(0.1, 0.7)]))
    for _ in range(4):
        room.add_source(rng.uniform([0.3, 2.5, 0.3], size - 0.3))
    room.compute_rir()
    return [
        np.stack([np.pad(response, (0, RATE))[: RATE // 2] for response in pair])
        for pair in zip(*room.rir, strict=True)
    ]


def at_microphones(samples: Floats, response: Floats) -> Floats:
    signal = import_optional("scipy.signal", "scipy")
    return np.asarray(signal.fftconvolve(samples[None], response, axes=1)[:, : len(samples)])


def render(
    calls: Sequence[Floats], noises: Sequence[Floats], playback: Sequence[Floats], playback_db: float, rng: Generator
) -> tuple[Floats, Spans]:
    """Return a scene as (samples, 2), and when its calls are. The loudspeaker plays excerpts of `playback`."""
    caller, loudspeaker, *noise_sources = impulse_responses(rng)
    gap = np.zeros(_GAP_SAMPLES)
    dry = np.concatenate([gap, *(part for call in calls for part in (gap, call)), gap])
    ends = (len(gap) + np.cumsum([len(gap) + len(call) for call in calls])) / RATE
    mixed = at_microphones(dry, caller)
    mixed *= rms(dry) / rms(mixed)
    noise = np.sum([at_microphones(mixing.stitch_excerpts(noises, len(dry), rng), r) for r in noise_sources], axis=0)
    added = mixing.at_level(noise, _ROOM_NOISE_DB)
    added += mixing.at_level(rng.standard_normal(mixed.shape), _MICROPHONE_NOISE_DB)
    if playback:
        played = at_microphones(mixing.stitch_excerpts(playback, len(dry), rng), loudspeaker)
        added += mixing.at_level(played, playback_db)
    return 0.3 * (mixed + added).T, [(end - len(call) / RATE, end) for call, end in zip(calls, ends, strict=True)]


def detected_calls(keywords: Path, audio: Path, spans: Spans, flags: Sequence[str] = ()) -> list[bool]:
    times = [json.loads(line)["time"] for line in scan(keywords, audio, flags).splitlines()]
    return [any(start < time < end + _MAX_DELAY_SECONDS for time in times) for start, end in spans]


def measure(split: Path, out: Path, flags: Sequence[str]) -> dict[str, list[int]]:
    noises, words, results = mixing.read_all(find(split, "noise/*")), [], {}
    for word in find(split, "keywords/crowd/*/*"):
        takes = find(word, at_least=_CALLS.start + 1)
        enrol(out / word.name, "word", takes[:ENROLMENT_TAKES])
        words.append((out / word.name, [mixing.cut_word(take) for take in mixing.read_all(takes[_CALLS])]))
    for label, (pattern, playback_db) in SCENES.items():
        playback = mixing.read_all(find(split, pattern)[:2]) if pattern else []
        first, both = [], []
        for seed, (folder, calls) in enumerate(words):
            samples, spans = render(calls, noises, playback, playback_db, np.random.default_rng(seed))
            (folder / f"{label}.json").write_text(json.dumps(spans))
            first += detected_calls(folder, mixing.write(folder / f"{label}, one.wav", samples[:, 0]), spans)
            both += detected_calls(folder, mixing.write(folder / f"{label}.wav", samples), spans, flags)
        results[label] = [round(percent(first)), round(percent(both))]
        print(f"{label:24}{results[label][0]:4} {results[label][1]:4}", flush=True)
    return results


@exit_on_error()
def main(argv: Sequence[str] | None = None) -> None:
    parser = corpus_parser("microphones", __doc__, "the folder for the keywords and the scenes")
    parser.add_argument(
        "--scan-flags", type=shlex.split, default=[], metavar="FLAGS", help='for `kwsd scan`, as --scan-flags="..."'
    )
    args = parser.parse_args(argv)
    results = measure(split_folder(args, "dev"), args.out, args.scan_flags)
    rows = ([label, *both] for label, both in results.items())
    print_table("microphones", [["Detected, %, while a loudspeaker plays", "One microphone", "Two"], *rows])
    print(json.dumps(results))


if __name__ == "__main__":
    main()
