"""Compare several microphones used together with their mix, where the benchmark does not: harm, false alarms and CPU.

OUT is the folder that `python -m tools.bench.microphones` has filled, whose keywords and scenes this uses.
For false-alarms it is any folder of keywords.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

import kwsd
from kwsd.audio import files
from kwsd.audio.convert import ALL_CHANNELS, rms
from kwsd.features.mel import STEP
from kwsd.kernels.arrays import RATE, Floats
from kwsd.spot.detector import Detector
from kwsd.store.keywords import Store
from tools.bench import microphones as bench
from tools.bench import mixing
from tools.bench.common import detect, exit_on_error, find, import_optional
from tools.corpus import add_corpus_argument, split_folder
from tools.tables import print_table

_CALLS, _CALL_PERIOD = slice(40, 60), 5 * RATE  # the takes of each word, and the samples from one call to the next


class Case(NamedTuple):
    """How a scene differs from two microphones 8 cm apart, beside a loudspeaker that talks as loudly as the caller."""

    loudspeaker_db: float | None = 0
    microphones: int = 2
    loudspeaker_angle: float = 2.1  # radians; the caller is at 1
    places: int = 1  # The loudspeaker moves to and fro through this many places, 25 cm apart, one each second.
    stereo: bool = False  # A second loudspeaker plays other talk, 6 dB fainter.
    talks_before: bool = False  # The caller talks for 3 s, up to the keyword.


CASES = {
    "talk, as loud as the call": Case(),
    "the same, on four microphones": Case(microphones=4),
    "two loudspeakers": Case(stereo=True),
    "a source that moves": Case(places=4),
    "both in one direction": Case(loudspeaker_angle=1.0),
    "the caller talks just before": Case(talks_before=True),
    "the same, with no loudspeaker": Case(None, talks_before=True),
}


def _responses(case: Case, rng: Generator) -> list[Floats]:
    """Return the responses from the caller, a source of noise, the second loudspeaker and each place of the first."""
    acoustics = import_optional("pyroomacoustics", "pyroomacoustics")
    size = rng.uniform([5.5, 4, 2.4], [6.5, 5.5, 2.8])
    absorption, order = acoustics.inverse_sabine(rng.uniform(0.3, 0.5), size)
    room = acoustics.ShoeBox(size, fs=RATE, materials=acoustics.Material(absorption), max_order=min(order, 30))
    centre = np.array([size[0] / 2, 0.6, 0.9])
    corners = 0.04 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    room.add_microphone_array((centre + corners[: case.microphones]).T)
    path = [(case.loudspeaker_angle + 0.1 * place, 2.5) for place in range(case.places)]
    for angle, distance in (1.0, 2.0), (1.5, 3.0), (case.loudspeaker_angle + 0.5, 2.5), *path:
        room.add_source(centre + np.array([distance * np.cos(angle), distance * np.sin(angle), 0.4]))
    room.compute_rir()
    return [np.stack([np.pad(h, (0, RATE))[: RATE // 2] for h in source]) for source in zip(*room.rir, strict=True)]


def _render(case: Case, calls: list[Floats], mixer: mixing.Mixer, rng: Generator) -> Floats:
    """Return (samples, microphones), in which each call ends a second before a multiple of the period."""
    caller, noise, second, *places = _responses(case, rng)
    dry = np.zeros((len(calls) + 1) * _CALL_PERIOD)
    for number, call in enumerate(calls, 2):
        before = mixing.interference(mixer.talkers[1:], 3 * RATE, 0, rng) * case.talks_before
        end = number * _CALL_PERIOD - RATE
        dry[end - len(call) - len(before) : end] += np.concatenate([before, call])
    heard = bench.at_microphones(dry, caller)
    heard *= rms(dry) / rms(heard)
    heard += _room_noise(noise, len(dry), mixer, rng)
    if case.loudspeaker_db is not None:
        talk, other_talk = (mixing.stitch_excerpts(mixer.talkers[:1], len(dry), rng) for _ in range(2))
        turn = max(case.places - 1, 1)
        place = np.abs(np.arange(len(dry)) / RATE % (2 * turn) - turn) * (case.places > 1)
        played = sum(bench.at_microphones(talk * (1 - np.abs(place - i)).clip(0), h) for i, h in enumerate(places))
        played += 0.5 * case.stereo * bench.at_microphones(other_talk, second)
        heard += mixing.at_level(np.asarray(played), case.loudspeaker_db)
    return np.asarray(0.3 * heard.T, np.float32)


def _room_noise(response: Floats, length: int, mixer: mixing.Mixer, rng: Generator) -> Floats:
    noise = bench.at_microphones(mixing.stitch_excerpts(mixer.noises, length, rng), response)
    return mixing.at_level(noise, -20) + mixing.at_level(rng.standard_normal(noise.shape), -35)


def print_harm(split: Path, out: Path) -> None:
    mixer, words = mixing.Mixer(split), find(split, "keywords/crowd/*/*")
    calls = [[mixing.cut_word(take) for take in mixing.read_all(find(word)[_CALLS])] for word in words]
    detectors = [kwsd.load(out / word.name) for word in words]
    rows: list[list[object]] = [[f"Of {sum(map(len, calls))} calls", "The mix", "Together", "Lost", "Extra events"]]
    for label, case in CASES.items():
        counts = np.zeros(4, int)
        for seed, (detector, own) in enumerate(zip(detectors, calls, strict=True)):
            audio = _render(case, own, mixer, np.random.default_rng(100 + seed))
            found = [detect(detector.stream(), samples) for samples in (audio.mean(axis=1), audio)]
            ends = np.arange(2, len(own) + 2) * _CALL_PERIOD / RATE - 1
            mix, together = (np.array([any(abs(d.end - end) < 0.6 for d in each) for end in ends]) for each in found)
            counts += mix.sum(), together.sum(), (mix & ~together).sum(), len(found[1]) - together.sum()
        rows.append([label, *counts])
    print_table("arrays", rows)


def _background(split: Path, part: str) -> Iterator[Floats]:
    """Yield the dev split's speech, a few minutes at a time."""
    pieces: list[Floats] = []
    for path in find(split, f"speech/{part}/*"):
        pieces.append(mixing.at_level(mixing.read(path)))
        if sum(map(len, pieces)) > 180 * RATE:
            yield np.concatenate(pieces)
            pieces = []


def _in_room(room: list[Floats], played: Floats, spoken: Floats, mixer: mixing.Mixer, rng: Generator) -> Floats:
    """Return (samples, 2) of one of the benchmark's rooms, with sound from the loudspeaker and the caller."""
    caller, loudspeaker, noise, *_ = room
    heard = mixing.at_level(bench.at_microphones(played, loudspeaker) + bench.at_microphones(spoken, caller))
    return np.asarray(0.3 * (heard + _room_noise(noise, len(played), mixer, rng)).T, np.float32)


def _false_alarms(detections: list[kwsd.Detection]) -> int:
    """Count one for each keyword and sound, since a stream of near misses reports a sound again at a higher score."""
    count, ends = 0, dict[str, float]()
    for detection in detections:
        count += detection.start > ends.get(detection.keyword, -1)
        ends[detection.keyword] = detection.end
    return count


def print_false_alarms(split: Path, keywords: Path, part: str, every: int) -> None:
    """Play speech in the benchmark's rooms: from the loudspeaker, and in every other scene from the caller too.

    Each keyword is judged on its own, so that none takes another's events or its budget for the second stage.
    """
    names = [name for name in Store(keywords).names() if not name.startswith("digits")][::every]
    mixer, rng, detector = mixing.Mixer(split), np.random.default_rng(0), kwsd.load(keywords, only=names)
    rooms = [bench.impulse_responses(np.random.default_rng(seed)) for seed in range(3)]
    hours, mix, together = 0.0, 0, 0
    for number, speech in enumerate(_background(split, part)):
        turns = np.arange(len(speech)) // (3 * RATE) % 3 == 0
        spoken = np.roll(speech, len(speech) // 2) * turns * (number % 2)
        audio = _in_room(rooms[number % len(rooms)], speech, spoken, mixer, rng)
        found = (detect(detector.stream(near_misses=True), samples) for samples in (audio.mean(axis=1), audio))
        counts = [_false_alarms([detection for detection in each if detection.accepted]) for each in found]
        mix, together = mix + counts[0], together + counts[1]
        hours += len(detector.keywords) * len(speech) / RATE / 3600
    header = "Keyword hours", "False wakes on the mix", "With the microphones together"
    print_table("array-false-wakes", [header, (f"{hours:.0f}", mix, together)])


def print_cpu(split: Path, out: Path) -> None:
    folder, mixer, rng = find(out)[0], mixing.Mixer(split), np.random.default_rng(0)
    detector, room = kwsd.load(folder), bench.impulse_responses(rng)
    sounds = mixer.talkers, mixing.read_all(find(split, "sounds/music.*"))
    played = (mixing.stitch_excerpts(sources, 120 * RATE, rng) for sources in sounds)
    talk, music = (_in_room(room, samples, 0 * samples, mixer, rng) for samples in played)
    quiet = rng.standard_normal(talk.shape, np.float32) * np.float32(1e-3)
    scenes = {"a quiet room": quiet, "identical channels": talk[:, [0, 0]], "beside talk": talk, "beside music": music}
    scenes["four microphones"] = np.hstack([talk, np.roll(talk, 3, axis=0) + quiet])
    for kind in "talk", "music":
        scenes[f"{kind} and calls"] = files.read(folder / f"{kind}, 5 dB louder.wav", 600, ALL_CHANNELS)
    rows = [["Per cent of one core", "One channel", "All"]]
    for label, audio in scenes.items():
        one, all_ = np.min([[_percent_of_a_core(detector, x) for x in (audio[:, 0], audio)] for _ in range(3)], axis=0)
        rows.append([label, f"{one:.2f}", f"{all_:.2f}"])
    print_table("array-cpu", rows)


def _percent_of_a_core(detector: Detector, audio: Floats) -> float:
    stream, audio, began = detector.stream(), np.ascontiguousarray(audio), time.process_time()
    for at in range(0, len(audio), STEP):
        stream.feed(audio[at : at + STEP])
    return 100 * (time.process_time() - began) / (len(audio) / RATE)


@exit_on_error()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["harm", "false-alarms", "cpu"])
    parser.add_argument("out", type=Path, metavar="OUT")
    parser.add_argument("--speech", default="*", metavar="FOLDER", help="for false-alarms, one folder of speech/")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="for false-alarms, every Nth keyword of OUT")
    add_corpus_argument(parser, "dev")
    args = parser.parse_args()
    if args.measure == "harm":
        print_harm(split_folder(args, "dev"), args.out)
    elif args.measure == "false-alarms":
        print_false_alarms(split_folder(args, "dev"), args.out, args.speech, args.every)
    else:
        print_cpu(split_folder(args, "dev"), args.out)


if __name__ == "__main__":
    main()
