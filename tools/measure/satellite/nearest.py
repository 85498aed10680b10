"""Measure how often the nearer of two satellites reports a call first, and how long calls are delayed.

The rooms are simulated by the image source method, which needs pyroomacoustics. The nearer satellite is 0.5 to 2 m from
the caller, and the other at least 1.5 m farther. Their microphones' gains differ by up to 20 dB, and their noise by up
to 6 dB. Only calls that both detect are counted. The time that a computer and its network take is not simulated.

`--split train` is for choosing settings, and has other voices, words, noises and rooms than `--split dev`.
`--fit` fits the weights of kwsd/features/distance.py, on words and excerpts of speech from the training split.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

import kwsd
from kwsd.apps.satellite.call import delay
from kwsd.audio.convert import db_to_amplitude
from kwsd.events import detection_event
from kwsd.features.distance import distance_features, estimate_distance
from kwsd.features.mel import STEP
from kwsd.kernels.arrays import RATE, Floats
from tools.bench import common, mixing
from tools.bench.common import ENROLMENT_TAKES, find, import_optional, percent
from tools.corpus import add_corpus_argument, split_folder
from tools.tables import print_table

_CLOSE_METRES = 1.0
_CALLS_PER_WORD = 30
_FIT_ROOMS, _FIT_CALLS = 200, 1000
_DIFFERENCE_WEIGHT = 3  # The fit weighs the error in the difference between two satellites this much more.

Room = list[tuple[float, Floats]]  # the distance and the impulse response to the nearer satellite, and to the farther


class Report(NamedTuple):
    """A call as one satellite detected it."""

    metres: float
    estimate: float
    detected: float  # seconds of the room's time
    delay: float


def _room(rng: Generator) -> Room:
    acoustics = import_optional("pyroomacoustics", "pyroomacoustics")
    size = rng.uniform([4.5, 3.5, 2.4], [8, 6, 2.9])
    absorption, order = acoustics.inverse_sabine(rng.uniform(0.3, 0.7), size)
    while True:
        caller = rng.uniform([0.5, 0.5, 1.1], [*size[:2] - 0.5, 1.7])
        satellites = rng.uniform([0.2, 0.2, 0.7], [*size[:2] - 0.2, 1.5], (2, 3))
        near, far = np.linalg.norm(satellites - caller, axis=1)
        if 0.5 < near < 2 and far > near + 1.5 and rng.random() < 0.5 / near:  # Without the draw, few calls are close.
            break
    room = acoustics.ShoeBox(size, fs=RATE, materials=acoustics.Material(absorption), max_order=min(order, 30))
    room.add_source(caller).add_microphone_array(satellites.T).compute_rir()
    return [(near, room.rir[0][0]), (far, room.rir[1][0])]


def _capture(dry: Floats, room: Room, noises: Sequence[Floats], rng: Generator) -> Iterator[tuple[float, Floats]]:
    """Yield each satellite's distance and audio. The noise is 20 to 35 dB below the direct sound at 1 m."""
    noise, noise_db = noises[int(rng.integers(len(noises)))], rng.uniform(-35, -20)
    for metres, response in room:
        samples = import_optional("scipy.signal", "scipy").fftconvolve(dry, response)[: len(dry)]
        samples += mixing.interference([noise], len(dry), noise_db + rng.uniform(-3, 3), rng)
        yield metres, (samples * db_to_amplitude(rng.uniform(-25, -5))).astype(np.float32)


def fit(split: Path) -> Floats:
    """Return the weights and the bias, by least squares."""
    rng, noises = np.random.default_rng(2), mixing.read_all(find(split, "noise/*"))
    rooms, pairs = [_room(rng) for _ in range(_FIT_ROOMS)], []
    sources = [find(split, name) for name in ("speech/words/*", "speech/l*/*", "speech/l*/*", "keywords/*/*/*/*")]
    for number in range(_FIT_CALLS):
        paths = sources[number % len(sources)]
        speech = mixing.cut_word(mixing.read(paths[rng.integers(len(paths))]))
        word = mixing.at_speech_level(speech[-rng.integers(round(0.6 * RATE), round(1.1 * RATE)) :])
        bounds = 1 + np.array([mixing.MARGIN_BEFORE, len(word) - mixing.MARGIN_AFTER]) / RATE
        pairs.append(
            [  # A detection's bounds are off by up to a frame.
                [*distance_features(samples, *bounds + rng.uniform(-0.04, 0.04, 2)), 1, np.log2(metres)]
                for metres, samples in _capture(
                    np.pad(word, (RATE, RATE // 4)), rooms[number % len(rooms)], noises, rng
                )
            ]
        )
    near, far = np.array(pairs).transpose(1, 0, 2)
    rows = np.concatenate([near, far, _DIFFERENCE_WEIGHT * (far - near)])
    return np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]


def simulate(split: Path, out: Path) -> Iterator[list[Report]]:
    """Yield the calls that both satellites detect, the nearer first."""
    rng, noises = np.random.default_rng(int(split.name == "dev")), mixing.read_all(find(split, "noise/*"))
    if split.name == "dev":
        words = find(split, "keywords/crowd/*/*") + find(split, "keywords/household/*/*")
    else:
        words = [find(voice)[number] for number, voice in enumerate(find(split, "keywords/commands/*"))]
    for word in words:
        takes, folder = find(word), out / f"{word.parent.name} {word.name}"
        if not common.is_enrolled(folder, "word"):
            common.enrol(folder, "word", takes[:ENROLMENT_TAKES])
        detector = kwsd.load(folder)
        for take in np.resize(np.array(takes[ENROLMENT_TAKES:]), _CALLS_PER_WORD):
            dry, reports = np.pad(mixing.cut_word(mixing.read(take)), (2 * RATE, RATE)), []
            for metres, samples in _capture(dry, _room(rng), noises, rng):
                skipped = rng.integers(STEP)  # The satellites' steps are not in time with each other.
                for found in common.detect(detector.stream(), samples[skipped:])[:1]:
                    first = max(found.start - 1, 0)  # This is the clip that the daemon cuts.
                    clip = samples[skipped:][round(first * RATE) : round(found.time * RATE)]
                    estimate = estimate_distance(clip, found.start - first, found.end - first)
                    wait = delay(detection_event(found) | {"distance": estimate})
                    reports.append(Report(metres, estimate, found.time + skipped / RATE, wait))
            if len(reports) == 2:
                yield reports


@common.exit_on_error()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path, help="a folder in which the keywords are kept")
    add_corpus_argument(parser, "dev")
    parser.add_argument("--split", choices=["dev", "train"], default="dev")
    parser.add_argument("--fit", action="store_true")
    args = parser.parse_args()
    if args.fit:
        print("The weights, and the bias:", fit(split_folder(args, "train")).round(3))
        return
    metres, estimates, detected, delays = np.array(
        list(simulate(split_folder(args, args.split), args.out / args.split))
    ).T
    reported = detected + delays
    close = metres[0] < _CLOSE_METRES
    waits = "; ".join(f"{np.median(own):.2f}" for own in (delays[0, close], delays[0, ~close], delays[1]))
    first = f"{percent(detected[0] < detected[1]):.0f}; {percent(reported[0] < reported[1]):.0f}"
    within = f"{percent(abs(np.log2(estimates / metres)) < 1):.0f}"
    rows = [
        (f"Of {metres.shape[1]} calls", "Result"),
        ("The nearer satellite is first, without the wait; with it, %", first),
        ("The median wait within 1 m; from 1 to 2 m; of the farther satellite, s", waits),
        ("The distance is estimated within a factor of two, %", within),
    ]
    print_table("nearest", rows)


if __name__ == "__main__":
    main()
