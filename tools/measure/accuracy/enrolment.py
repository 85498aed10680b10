"""Measure enrolment from difficult recordings:  python -m tools.measure.accuracy.enrolment OUT

The tool compares each verdict with what the keyword then detects.
The keywords are kept in OUT, and one that is already there is reused.
"""

import argparse
import json
import os
from collections.abc import Callable
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from kwsd.audio import files
from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.enroll.build import build
from kwsd.enroll.check.verdict import make_verdict
from kwsd.enroll.segment.splitting import Recording, split_recordings
from kwsd.enroll.segment.takes import MIN_TAKES, locate_by_energy
from kwsd.enroll.train import augment
from kwsd.errors import KwsdError
from kwsd.kernels.arrays import RATE, Floats
from kwsd.loading import load_all
from kwsd.spot.detector import Detector
from kwsd.store.keywords import Keyword, Store
from tools.corpus import add_corpus_argument, split_folder
from tools.tables import print_table

_LEVEL = 0.05  # the RMS of a word
_TEST_CALLS = 12


class Mixer:
    """Makes difficult enrolment recordings from words and the corpus's sounds. Levels are in dB below the word."""

    def __init__(self, corpus: Path) -> None:
        self._rng = np.random.default_rng(0)
        names = "sounds/music", "sounds/house", "sounds/outdoors", "noise/coffee-shop", "speech/readers/1"
        self._sources = {Path(name).name: files.read(corpus / f"{name}.opus", 3600) for name in names}
        self._sources["talk"] = self._sources.pop("1")

    def sound(self, source: str, seconds: float, level: float) -> Floats:
        whole, length = self._sources[source], round(seconds * RATE)
        while rms(part := whole[(at := self._rng.integers(len(whole) - length)) : at + length]) < 0.7 * rms(whole):
            pass
        return part * (_LEVEL * db_to_amplitude(-level) / rms(part))

    def knock(self, level: float) -> Floats:
        """Return the first 0.15 s of a sudden sound in the house, dying away."""
        part, length = self.sound("house", 2, 0), round(0.15 * RATE)
        onset = max(int(np.abs(part[:-length]).argmax()) - 80, 0)
        knock = part[onset : onset + length] * np.exp(-np.linspace(0, 4, length, dtype=np.float32))
        return knock * (_LEVEL * db_to_amplitude(-level) / rms(knock))

    def concatenate(self, *parts: Floats | float) -> Floats:
        """Join the parts over a faint noise floor. A number stands for so many seconds of silence."""
        whole = np.concatenate([p if isinstance(p, np.ndarray) else np.zeros(round(p * RATE)) for p in parts])
        return (whole + self._rng.normal(0, _LEVEL / 100, len(whole))).astype(np.float32)

    def mix_in(self, samples: Floats, source: str, level: float) -> Floats:
        return samples + self.sound(source, len(samples) / RATE, level)

    def situations(self) -> dict[str, Callable[[list[Floats]], list[Floats]]]:
        join, sound = self.concatenate, self.sound
        return {
            "clean": lambda words: [join(1, w, 1) for w in words],
            "music behind, 10 dB": lambda words: [self.mix_in(join(1, w, 1), "music", 10) for w in words],
            "a talker behind, 12 dB": lambda words: [self.mix_in(join(1, w, 1), "talk", 12) for w in words],
            "a coffee shop behind, 10 dB": lambda words: [self.mix_in(join(1, w, 1), "coffee-shop", 10) for w in words],
            "louder bangs on both sides": lambda words: [
                join(0.4, sound("house", 0.6, -8), 0.1, w, 0.1, sound("outdoors", 0.7, -8), 0.3) for w in words
            ],
            "a knock 0.2 s after": lambda words: [join(1, w, 0.2, self.knock(-10), 0.6) for w in words],
            "inside a sentence": lambda words: [
                join(0.3, sound("talk", 1.5, 0), 0.05, w, 0.05, sound("talk", 1.5, 0), 0.3) for w in words
            ],
            "in a memo of 20 s": lambda words: [
                join(1, sound("talk", 11, 0), 0.5, w, 0.5, sound("talk", 6, 0), 1) for w in words
            ],
            "in one file, a talker behind": lambda words: [
                self.mix_in(join(1, words[0], 0.4, words[1], 0.7, words[2], 1), "talk", 18)
            ],
            "in a reverberant room": lambda words: [
                augment.convolve(join(1, w, 1), augment.room_response(self._rng)) for w in words
            ],
        }


def enrol(out: Path, name: str, recordings: list[Floats]) -> list[str]:
    """Enrol a keyword unless it is already in `out`, and return the warnings of its verdict."""
    result = out / f"{name}.json"
    if not result.exists():
        try:
            split = split_recordings([Recording(str(i), samples) for i, samples in enumerate(recordings)])
            if len(split.takes) < MIN_TAKES:
                raise KwsdError("too few takes")
            built = build(Keyword(name, "default", tuple(take.samples for take in split.takes)))
            Store(out / "keywords").save(built.keyword, replace=True)
            warnings = make_verdict(built, Store(out / "no others"), (), split.warnings).warnings
        except KwsdError as error:
            warnings = [str(error)]
        result.write_text(json.dumps({"warnings": warnings}))
    return list(json.loads(result.read_text())["warnings"])


def detector(out: Path, names: list[str]) -> Detector:
    return Detector([model for models in load_all(Store(out / "keywords"), names).models.values() for model in models])


def in_situations(corpus: Path, out: Path, folder: Path) -> dict[str, tuple[bool, float]]:
    """Return for each situation whether the word's enrolment was called good, and the share of calls detected."""
    mixer = Mixer(corpus)
    takes = (locate_by_energy(files.read(path, 15)) for path in sorted(folder.iterdir())[: 3 + _TEST_CALLS])
    words = [t.samples[max(t.start - 480, 0) : t.end + 800] * (_LEVEL / rms(t.word)) for t in takes]
    names = {kind: f"{folder.name} {kind}".replace(",", "") for kind in mixer.situations()}
    good = {kind: not enrol(out, names[kind], record(words[:3])) for kind, record in mixer.situations().items()}
    listening, fired = detector(out, list(names.values())), []
    for word in words[3:]:
        stream = listening.stream(near_misses=True)
        fired.append({d.keyword for d in stream.feed(mixer.concatenate(1, word, 1)) if d.accepted})
    return {kind: (good[kind], float(np.mean([name in each for each in fired]))) for kind, name in names.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    add_corpus_argument(parser, "dev")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    corpus = split_folder(args, "dev")
    patterns = "crowd/*/jarvis", "crowd/*/smart-mirror", "household/*/amelia", "commands/ar01/options"
    words = [in_situations(corpus, args.out, next(corpus.glob(f"keywords/{pattern}"))) for pattern in patterns]
    rows: list[list[object]] = [
        ["Recordings", "Calls detected, %", f"Warned, of {len(words)}", "Miss over half, with no warning"]
    ]
    for kind in words[0]:
        good, detected = map(np.array, zip(*(word[kind] for word in words), strict=True))
        rows.append([kind, f"{100 * detected.mean():.0f}", np.sum(~good), np.sum(good & (detected < 0.5))])
    print_table("enrolment", rows)


if __name__ == "__main__":
    main()
