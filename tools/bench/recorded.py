"""Measure on recordings as they were made, with nothing mixed in, and print a table and then JSON.

calls   Each word is enrolled four times, from three telephone callers. The other callers say it alone and inside a
        sentence. Misses are at the default sensitivity; `other words` is the share of other words' clips that fire.
rhymes  The Modified Rhyme Test: sets of six words one consonant apart ("the word bat", "the word pat"), enrolled from
        three talkers and said by the fourth. `wrong of six` is how often another word of the set scores best, and
        `equal error` is the equal error rate with one threshold for all words.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

import kwsd
from kwsd.kernels.arrays import RATE, Floats
from kwsd.spot.detector import Detector
from tools.bench import mixing
from tools.bench.common import ENROLMENT_TAKES, corpus_parser, detect, exit_on_error, find, percent, try_enrol
from tools.corpus import split_folder
from tools.tables import print_table

_ENROLMENTS_PER_WORD = 4
_RHYME_TALKERS = ENROLMENT_TAKES + 1
_DITHER_RMS = 1e-4  # of full scale
_TITLES = {
    ("calls", "miss% alone"): "Telephone calls missed, the word alone",
    ("calls", "miss% in a sentence"): "The same, in a sentence",
    ("rhymes", "wrong of six%"): "Six words one consonant apart: another scores best",
    ("rhymes", "equal error%"): "The same: the equal error rate",
}


def enrol_all(folder: Path, takes: Mapping[str, Sequence[Path]]) -> Detector:
    return kwsd.load(folder, only=[name for name, paths in takes.items() if try_enrol(folder, name, paths)])


def candidates(detector: Detector, clip: Path) -> list[kwsd.Detection]:
    """Return the detections and the near misses in a clip, which gets a second of faint noise on either side."""
    samples = np.pad(mixing.read(clip), RATE)
    dither = np.random.default_rng(0).normal(0, _DITHER_RMS, len(samples)).astype(np.float32)
    return detect(detector.stream(near_misses=True), samples + dither)


def measure_calls(split: Path, keywords: Path) -> dict[str, float]:
    words, enrolled = find(split, "calls/*", at_least=2), ENROLMENT_TAKES * _ENROLMENTS_PER_WORD
    takes, word_of = {}, {}
    for word in words:
        alone = find(word, "alone/*", at_least=enrolled + 1)
        for n in range(_ENROLMENTS_PER_WORD):
            name = f"{word.name}-{n}"
            takes[name], word_of[name] = alone[ENROLMENT_TAKES * n :][:ENROLMENT_TAKES], word
    detector = enrol_all(keywords, takes)
    errors: dict[str, list[bool]] = {"miss% alone": [], "miss% in a sentence": [], "other words%": []}
    for word in words:
        for pattern, label in ("alone/*", "miss% alone"), ("sentence/*", "miss% in a sentence"):
            for clip in find(word, pattern, at_least=enrolled + 1)[enrolled:]:
                fired = {candidate.keyword for candidate in candidates(detector, clip) if candidate.accepted}
                errors[label] += [name not in fired for name in takes if word_of[name] == word]
                errors["other words%"] += [name in fired for name in takes if word_of[name] != word]
    return {label: round(percent(flags), 2) for label, flags in errors.items()}


def measure_rhymes(split: Path, keywords: Path) -> dict[str, float]:
    own_scores, other_scores = [], []
    for n, rhyme_set in enumerate(find(split, "rhymes/*")):
        words = find(rhyme_set, at_least=6)[:6]
        takes = {f"{rhyme_set.name}-{word.name}": find(word, at_least=_RHYME_TALKERS) for word in words}
        held_out = {name: paths.pop(n % _RHYME_TALKERS) for name, paths in takes.items()}
        detector = enrol_all(keywords, takes)
        for name, clip in held_out.items():
            best = dict.fromkeys(takes, 0.0)
            for candidate in candidates(detector, clip):
                best[candidate.keyword] = max(best[candidate.keyword], candidate.confidence)
            own_scores.append(best.pop(name))
            other_scores.append(list(best.values()))
    own, others = np.array(own_scores), np.array(other_scores)
    wrong = percent(others.max(1) >= own)
    return {"wrong of six%": round(wrong, 1), "equal error%": round(equal_error_percent(own, others), 1)}


def equal_error_percent(own: Floats, others: Floats) -> float:
    """Return the larger of the miss rate and the false acceptance rate, at the threshold where that is least."""
    return min(max(percent(own < threshold), percent(others >= threshold)) for threshold in own)


@exit_on_error()
def main(argv: Sequence[str] | None = None) -> None:
    args = corpus_parser("recorded", __doc__, "the folder for the keywords").parse_args(argv)
    split, keywords = split_folder(args, "dev"), args.out / "keywords"
    results = {"calls": measure_calls(split, keywords), "rhymes": measure_rhymes(split, keywords)}
    rows = ([title, f"{results[part][key]:.1f}"] for (part, key), title in _TITLES.items())
    print_table("recorded", [["Recordings", "%"], *rows])
    print(json.dumps(results))


if __name__ == "__main__":
    main()
