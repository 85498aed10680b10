"""Predicts how well a new keyword will work. It is called good only if each take passes a leave-one-out test."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kwsd import progress
from kwsd.enroll.build import BuildResult
from kwsd.enroll.check.collisions import collision_warnings
from kwsd.enroll.check.replay import detected_keywords
from kwsd.enroll.segment.energy import find_word
from kwsd.enroll.segment.takes import MAX_WORD_SECONDS
from kwsd.enroll.train.augment import TEST_CONDITIONS
from kwsd.errors import add_option, counted
from kwsd.kernels.arrays import RATE
from kwsd.recipes.pronounce import PAUSE
from kwsd.store import moonshine
from kwsd.store.keywords import Store

_SHORT_SECONDS, _SHORT_PHONEMES = 0.35, 5  # A shorter word often works poorly. These were set by hand.

# These were tuned on what `tools.measure.accuracy.enrolment` reports of the verdicts. The scores are calibrated scores.
_MIN_HELD_OUT_SCORE = -1.25  # This is below 0, since the model that scores a held-out take has one take fewer.
_SAME_SPEAKER_SIMILARITY, _OTHER_PHRASE_DROP = 0.75, 3.0  # A drop is how far a take scores below the median take.
_CUT_OFF_RATIO, _CUT_OFF_DROP = 0.62, 0.5  # The ratio is a take's length over that of the shortest other take.
_UNUSUAL_LENGTH_RATIO = 1.5  # This ratio is a take's length over the median, or its inverse.
_MIN_WORD_SECONDS = 0.2  # Less sound than this occurs in many other words, however well its own takes are found.
_NOISY_SNR_DB = 18.0
_MAX_DOUBT = 0.5  # A cut that is more likely wrong than right draws a warning.

_LENGTH_ADVICE = "three syllables or more work best"


class Verdict(NamedTuple):
    """What enrolment tells the user: a summary, and warnings that each name a cause and a remedy."""

    summary: str
    warnings: list[str]


@progress.task("checking it")
def make_verdict(
    built: BuildResult, store: Store, labels: Sequence[str] = (), take_warnings: Sequence[str] = ()
) -> Verdict:
    """Return the verdict. `labels` name the last takes, which are new, and `take_warnings` come from splitting them."""
    keyword = built.keyword
    files = [""] * (len(built.takes) - len(labels)) + [f" ({label})" for label in labels]
    warnings = [*take_warnings, *(_check_takes(built, files) if built.takes else _check_spelling(built))]
    warnings += collision_warnings(built, store)
    if accepted := sum(bool(detected_keywords(built.models, clip)) for clip in keyword.false_wakes):
        advice = "if one is the keyword itself, drop that one"
        warnings.append(f"it still wakes for {counted(accepted, 'false wake')}; {advice}")
    if problem := moonshine.problem():
        warnings.append(problem)
    sources = [counted(len(keyword.takes), "take")] if keyword.takes else []
    sources += ["its spelling"] if keyword.pronunciations else []
    sources += [counted(len(keyword.false_wakes), "false wake")] if keyword.false_wakes else []
    outlook = "It should work well." if keyword.takes else "It has not heard you say it, so try it."
    outlook = "It is saved, but may work poorly: see the warnings." if warnings else outlook
    return Verdict(f"Enrolled {keyword.name!r} from {' and '.join(sources)}. {outlook}", warnings)


def _check_spelling(built: BuildResult) -> Iterator[str]:
    if (count := min(len(phones) - phones.count(PAUSE) for phones in built.keyword.pronunciations)) < _SHORT_PHONEMES:
        yield f"{count} phonemes are too short to work well; {_LENGTH_ADVICE}"


def _check_takes(built: BuildResult, files: Sequence[str]) -> Iterator[str]:
    if len(built.outliers) == len(built.takes):
        yield "the takes are unlike each other; say the same word in each, the same way"
        return
    for i in built.outliers:
        yield f"take {i + 1} is unlike the others{files[i]}, and is left out; is it the same word?"
    for i, first in built.duplicates.items():
        yield f"take {i + 1}{files[i]} is the same recording as take {first + 1}; say the word anew for each take"
    seconds = float(np.median([len(built.takes[i].word) for i in built.held_out])) / RATE
    if seconds > MAX_WORD_SECONDS:
        yield f"the takes share over {MAX_WORD_SECONDS:g} s of speech; record the keyword alone"
    doubtful = [i for i in built.held_out if built.takes[i].doubt > _MAX_DOUBT]
    failures = list(_check_held_out(built, files, seconds))
    if seconds < (_SHORT_SECONDS if doubtful or failures else _MIN_WORD_SECONDS):  # That is then the cause of both.
        yield f"at {seconds:.2f} s the word is too short to work well; {_LENGTH_ADVICE}"
        return
    for i in doubtful:
        cause = f"other speech or noise hides where the word starts or ends in take {i + 1}{files[i]}"
        yield f"{cause}; somewhere quiet, and with a pause on either side of the word, {_replace_advice(i)}"
    yield from failures or _check_weak_takes(built, files)


def _check_weak_takes(built: BuildResult, files: Sequence[str]) -> Iterator[str]:
    """Warn of takes that pass the leave-one-out test, but look like a part of the phrase or like another phrase."""
    lengths = {i: len(built.takes[i].word) for i in built.held_out}
    vectors = next((model.speaker_vectors for model in built.models if model.speaker_vectors is not None), None)
    one_speaker = vectors is not None and (vectors @ vectors.T).min() >= _SAME_SPEAKER_SIMILARITY
    median = np.median([scores[0] for scores in built.held_out.values()])
    for i, scores in built.held_out.items():
        short = lengths[i] < _CUT_OFF_RATIO * min((length for j, length in lengths.items() if j != i), default=0)
        if short and scores[0] < median - _CUT_OFF_DROP:
            yield f"take {i + 1}{files[i]} is much shorter than the others; if it is cut off, {_replace_advice(i)}"
        elif one_speaker and scores[0] < median - _OTHER_PHRASE_DROP:
            yield f"take {i + 1} is unlike the others{files[i]}, in the same voice; is it the same phrase?"


def _check_held_out(built: BuildResult, files: Sequence[str], seconds: float) -> Iterator[str]:
    """Warn of takes that fail the leave-one-out test, naming the mildest condition in which each was missed."""
    misses = {i: np.flatnonzero(scores < _MIN_HELD_OUT_SCORE) for i, scores in built.held_out.items()}
    failed = {i: list(TEST_CONDITIONS)[missed[0]] for i, missed in misses.items() if len(missed)}
    if len(failed) == len(built.held_out):
        fix = "record it again somewhere quieter, the same way each time, or choose a longer phrase"
        yield f"a model of the other takes finds none of them {failed[min(failed)]}, so it will often be missed; {fix}"
    else:
        for i, how in failed.items():
            yield f"a model of the others does not find take {i + 1}{files[i]} {how}: {_diagnose(built, i, seconds)}"


def _diagnose(built: BuildResult, index: int, median_seconds: float) -> str:
    """Return the likely reason that a take was missed, and what to do about it."""
    take, advice = built.takes[index], _replace_advice(index)
    if find_word(take.samples).snr_db < _NOISY_SNR_DB:
        return f"it has much noise; somewhere quieter, {advice}"
    if not 1 / _UNUSUAL_LENGTH_RATIO < (ratio := len(take.word) / RATE / median_seconds) < _UNUSUAL_LENGTH_RATIO:
        return f"its word is much {'longer' if ratio > 1 else 'shorter'} than theirs; {advice}"
    return f"it is said differently, or by another voice; add more takes like it, or {advice}"


def _replace_advice(index: int) -> str:
    return f"replace it, with {add_option()} and then `kwsd keywords drop NAME {index + 1}`"
