"""Measure what people really do, at enrolment and after it, with situations that are made from real takes.

Each line is a situation, the per cent measured, and the right result. A table follows, and the last line is JSON.
"""

import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import kwsd
from kwsd.audio.convert import rms
from kwsd.kernels.arrays import RATE, Floats
from tools.bench import mixing
from tools.bench.common import (
    ENROLMENT_TAKES,
    corpus_parser,
    detect,
    exit_on_error,
    find,
    is_enrolled,
    percent,
    try_enrol,
)
from tools.bench.mixing import at_level
from tools.corpus import split_folder
from tools.tables import print_table

_CALLS_PER_WORD, _CALLS_PER_PHRASE, _PHRASE_VOICES, _RANDOM_PHRASES = 20, 6, 4, 10

# A phrase is a row of indices into a voice's ten digits, which are in the order of their folders' names.
_PHRASE, _WRONG_MIDDLE_PHRASES = (5, 4, 9), ((5, 0, 9), (5, 2, 9), (5, 6, 9))
_PREFIX, _LONGER_PHRASE = (5, 9), (5, 9, 1, 8)

Clips = Sequence[Floats]


class Result(NamedTuple):
    """How often something happened in a situation, and how often it should."""

    situation: str
    percent: float
    target: str


def cut_words(folder: Path, count: int) -> Clips:
    return [mixing.cut_word(take) for take in mixing.read_all(find(folder, at_least=ENROLMENT_TAKES + 1)[:count])]


def join(*parts: Floats | float) -> Floats:
    """Concatenate sounds. A number stands for that many seconds of silence."""
    sounds = [part if isinstance(part, np.ndarray) else np.zeros(int(part * RATE)) for part in parts]
    return np.concatenate(sounds).astype(np.float32)


def digit_phrases(digits: Sequence[Clips], phrase: Sequence[int], takes: slice, pause_seconds: float = 0) -> Clips:
    """Join the nth takes of the phrase's digits into its nth recording. The pause follows the first digit."""
    recordings = zip(*(digits[index][takes] for index in phrase), strict=False)
    return [join(first, pause_seconds, *rest) for first, *rest in recordings]


class Situations:
    """Makes and measures the situations. They share one random generator, so their order is part of the benchmark."""

    def __init__(self, split: Path, out: Path) -> None:
        self._out, self._rng = out, np.random.default_rng(0)
        folders = [*find(split, "keywords/crowd/*/*", at_least=2)[1:], find(split, "keywords/household/*/*")[0]]
        self._words = [cut_words(folder, ENROLMENT_TAKES + _CALLS_PER_WORD) for folder in folders]
        self._digit_folders = [find(voice, at_least=10) for voice in find(split, "keywords/digits/*")[:_PHRASE_VOICES]]
        self._music = mixing.read(find(split, "sounds/music.*")[0])
        self._talker = mixing.read(find(split, "speech/readers/*")[0])
        breath = np.convolve(self._rng.standard_normal(RATE // 2), [1, 1, 0, -1, -1], "same") * np.hanning(RATE // 2)
        self._breath = at_level(breath, -19)
        self._beep = at_level(np.sin(2 * np.pi * 880 * np.arange(2400) / RATE), -10)  # 880 Hz for 150 ms

    def measure(self) -> Iterator[Result]:
        yield from self._imperfect_takes()
        yield from self._wrong_takes()
        yield self._first_halves()
        yield from self._phrases()
        yield self._random_phrases()

    def _imperfect_takes(self) -> Iterator[Result]:
        hiss, clean, behind = self._add_hiss, self._clean, self._add_background
        kinds: dict[str, Callable[[Clips], Clips]] = {
            "clean": self._clean_takes,
            "music behind": lambda words: [behind(clean(word), self._music) for word in words],
            "a talker behind": lambda words: [behind(clean(word), self._talker) for word in words],
            "hiss, after digital silence": lambda words: [join(1, hiss(join(1, word, 1), 22)) for word in words],
            "a breath before": lambda words: [hiss(join(0.6, self._breath, 0.15, word, 0.6)) for word in words],
            "a beep before": lambda words: [hiss(join(0.6, self._beep, 0.25, word, 0.6)) for word in words],
            "two run on into speech": lambda words: [
                hiss(join(0.6, word, 0.1, at_level(self._excerpt(self._talker, RATE)) * (n < 2), 0.6))
                for n, word in enumerate(words)
            ],
            "all in one file": lambda words: [hiss(join(1, words[0], 1, words[1], 1.2, words[2], 1))],
        }
        for kind, make_takes in kinds.items():
            detected = []
            for n, words in enumerate(self._words):
                self._enrol(f"{kind}/{n}", make_takes(words[:ENROLMENT_TAKES]))
                detected += self._fires(f"{kind}/{n}", words[ENROLMENT_TAKES:])
            yield Result(f"detected, from takes: {kind}", percent(detected), "within 7 points of clean takes")

    def _wrong_takes(self) -> Iterator[Result]:
        noticed = [
            self._enrol(f"odd/{n}", self._clean_takes([*words[:2], self._words[n - 1][0]]))
            for n, words in enumerate(self._words)
        ]
        yield Result("noticed: the third take is another phrase", percent(noticed), "100")
        noticed = [self._enrol(f"same/{n}", [self._clean(words[0])] * 3) for n, words in enumerate(self._words)]
        yield Result("noticed: one recording given three times", percent(noticed), "100")

    def _first_halves(self) -> Result:
        fired = []
        for n, words in enumerate(self._words):
            fired += self._fires(f"clean/{n}", [word[: len(word) // 2] for word in words[ENROLMENT_TAKES:]])
        return Result("fires: only the first half is said", percent(fired), "at most 5")

    def _phrases(self) -> Iterator[Result]:
        takes, calls = slice(ENROLMENT_TAKES), slice(ENROLMENT_TAKES, None)
        right, wrong, paused, longer, prefix = [], [], [], [], []
        for n, folders in enumerate(self._digit_folders):
            digits = [cut_words(folder, ENROLMENT_TAKES + _CALLS_PER_PHRASE) for folder in folders]
            self._enrol(f"phrase/{n}", self._clean_takes(digit_phrases(digits, _PHRASE, takes)))
            right += self._fires(f"phrase/{n}", digit_phrases(digits, _PHRASE, calls))
            for phrase in _WRONG_MIDDLE_PHRASES:
                wrong += self._fires(f"phrase/{n}", digit_phrases(digits, phrase, calls))
            paused += self._fires(f"phrase/{n}", digit_phrases(digits, _PHRASE, calls, 0.5))
            self._enrol(f"prefix/{n}", self._clean_takes(digit_phrases(digits, _PREFIX, takes)), "short")
            self._enrol(f"prefix/{n}", self._clean_takes(digit_phrases(digits, _LONGER_PHRASE, takes)), "long")
            longer += self._fires(f"prefix/{n}", digit_phrases(digits, _LONGER_PHRASE, calls), "long")
            prefix += self._fires(f"prefix/{n}", digit_phrases(digits, _PREFIX, calls), "short")
        yield Result("detected: a phrase of three words", percent(right), "at least 90")
        yield Result("fires: the same with another middle word", percent(wrong), "at most 5")
        yield Result("detected: the same with a pause of 0.5 s", percent(paused), "at least 80")
        yield Result("detected: a keyword that begins with another", percent(longer), "at least 90")
        yield Result("detected: that other one, said alone", percent(prefix), "at least 90")

    def _random_phrases(self) -> Result:
        fired, takes, calls = [], slice(ENROLMENT_TAKES), slice(ENROLMENT_TAKES, None)
        for n, folders in zip(range(_RANDOM_PHRASES), itertools.cycle(self._digit_folders)):
            digits = [cut_words(folder, ENROLMENT_TAKES + _CALLS_PER_PHRASE) for folder in folders]
            first, middle, last, *others = self._rng.permutation(len(digits)).tolist()
            self._enrol(f"random/{n}", self._clean_takes(digit_phrases(digits, (first, middle, last), takes)))
            for other in others[:4]:
                fired += self._fires(f"random/{n}", digit_phrases(digits, (first, other, last), calls))
        return Result("fires: ten random phrases, with another middle word", percent(fired), "at most 5")

    def _enrol(self, case: str, takes: Clips, name: str = "word") -> bool:
        """Enrol a keyword in the case's folder, and return whether kwsd refused it or warned of a problem."""
        folder = self._out / case
        paths = [mixing.write(folder / f"{name}-{n}.wav", np.clip(take, -1, 1)) for n, take in enumerate(takes)]
        verdict = try_enrol(folder / "keywords", name, paths)
        return verdict is None or bool(verdict.warnings)

    def _fires(self, case: str, clips: Clips, name: str = "word") -> list[bool]:
        """Return whether the named keyword fires on each clip, with all of the case's keywords loaded."""
        keywords = self._out / case / "keywords"
        if not is_enrolled(keywords, name):
            return [False] * len(clips)
        detector = kwsd.load(keywords)
        detections = (detect(detector.stream(), self._add_hiss(join(1, clip, 1.5))) for clip in clips)
        return [any(detection.keyword == name for detection in found) for found in detections]

    def _clean(self, word: Floats) -> Floats:
        return self._add_hiss(join(1, word, 1))

    def _clean_takes(self, words: Clips) -> Clips:
        return [self._clean(word) for word in words]

    def _add_hiss(self, samples: Floats, snr_db: float = 40) -> Floats:
        return samples + at_level(self._rng.standard_normal(len(samples)), -snr_db).astype(np.float32)

    def _add_background(self, samples: Floats, source: Floats, snr_db: float = 20) -> Floats:
        return samples + at_level(self._excerpt(source, len(samples)), -snr_db)

    def _excerpt(self, source: Floats, length: int) -> Floats:
        """Return a random excerpt that is not much quieter than the whole source."""
        min_rms = 0.7 * rms(source)
        while True:
            start = self._rng.integers(len(source) - length)
            if rms(excerpt := source[start : start + length]) >= min_rms:
                return excerpt


@exit_on_error()
def main(argv: Sequence[str] | None = None) -> None:
    args = corpus_parser("situations", __doc__, "the folder for the takes and the keywords").parse_args(argv)
    results = {}
    for situation, share, target in Situations(split_folder(args, "dev"), args.out).measure():
        results[situation] = round(share)
        print(f"{situation:52}{round(share):4} %   right: {target}", flush=True)
    print_table("situations", [("Situation", "%"), *results.items()])
    print(json.dumps(results))


if __name__ == "__main__":
    main()
