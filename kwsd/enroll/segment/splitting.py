"""Splits the user's recordings into takes of one utterance each."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from kwsd import progress
from kwsd.enroll.segment.shared_word import Utterance, locate_word
from kwsd.enroll.segment.takes import MAX_TAKE_SECONDS, MIN_TAKES, check_audible, check_take, locate_by_energy
from kwsd.kernels.arrays import RATE, Floats

MAX_RECORDING_SECONDS = 60.0

# These were set by hand.
_MAX_KNOWN_TAKES = 5  # New recordings are compared with this many of a keyword's takes.
_MARGIN_SAMPLES = RATE  # A take that is cut from a longer recording keeps this much on either side.
_MIN_LOG_ODDS = 0.5  # A further utterance in a recording becomes a take above these log odds.
_MIN_SHARE = 0.7  # If there are enough takes without it, it also needs this share of the likeliest one's.


class Recording(NamedTuple):
    """Audio from the user, with the label that messages give it, such as its file's name."""

    label: str
    samples: Floats


class SplitResult(NamedTuple):
    """The takes, the warnings about their quality, and the labels of those that lack the known takes' word."""

    takes: list[Recording]
    warnings: list[str]
    mismatches: list[str]


@progress.task("finding the word")
def split_recordings(recordings: Sequence[Recording], known: Sequence[Floats] = ()) -> SplitResult:
    """Make a take of each utterance of the word, and cut a long recording down to the word.

    `known` are the takes that the keyword has already. Raises `KwsdError` for a recording that is unusable.
    """
    for label, samples in recordings:
        check_audible(samples, label)
    if not recordings:
        return SplitResult([], [], [])
    known = known[:_MAX_KNOWN_TAKES]
    whole = [locate_by_energy(samples) for samples in (*known, *(samples for _, samples in recordings))]
    takes, mismatches = [], []
    for recording, found in zip(recordings, locate_word(whole, len(known))[len(known) :], strict=True):
        best, *others = found.utterances
        min_log_odds = max(_MIN_LOG_ODDS, _MIN_SHARE * best.log_odds if len(whole) >= MIN_TAKES else 0)
        repetitions = [each for each in others if each.log_odds > min_log_odds]
        takes += _cut(recording, sorted([best, *repetitions]))
        if known and not found.has_word:
            mismatches.append(takes[-1].label)
    warnings = [warning for label, samples in takes for warning in check_take(samples, label)]
    return SplitResult(takes, warnings, mismatches)


def _cut(recording: Recording, utterances: list[Utterance]) -> list[Recording]:
    """Cut out each utterance with a margin that ends halfway to the next. A short recording of one stays whole."""
    label, samples = recording
    if len(utterances) < 2 and len(samples) <= MAX_TAKE_SECONDS * RATE:
        return [recording]
    limits, takes = [0, *((a.end + b.start) // 2 for a, b in itertools.pairwise(utterances)), len(samples)], []
    for (start, end, _), (earliest, latest) in zip(utterances, itertools.pairwise(limits), strict=True):
        part = samples[max(start - _MARGIN_SAMPLES, earliest) : min(end + _MARGIN_SAMPLES, latest)]
        takes.append(Recording(f"{label} at {start / RATE:.1f} s", part[: round(MAX_TAKE_SECONDS * RATE)]))
    return takes
