"""Finds the word as the speech that the recordings share, from the probabilities that the cutter's network gives."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kwsd.enroll.segment.crf import FIRST, INSIDE, LAST, forward_backward
from kwsd.enroll.segment.encoding import FRAME_HOPS, EncodedRecording
from kwsd.enroll.segment.network import Inputs, label_scores, shipped_networks
from kwsd.enroll.segment.takes import Take, correlation
from kwsd.features.mel import HOP
from kwsd.kernels.arrays import Floats

# These were set by hand.
_MAX_REFERENCES = 4  # Each recording is compared with this many others, the first ones.
_MAX_ABSENT_PROBABILITY = 0.8  # This is over a half, since a good take should seldom be refused.
_EDGE_TOLERANCE_HOPS = 12  # An edge counts as right if the true one is this near.
_DUPLICATE_CORRELATION = 0.9  # A waveform correlates with a copy of itself at least this well.


class Utterance(NamedTuple):
    """A place in a recording that may hold the word, in samples."""

    start: int
    end: int
    log_odds: float  # These are the odds that the word is here, against nothing here.


class Located(NamedTuple):
    """What the cutter finds in one recording."""

    utterances: list[Utterance]  # There is at least one, and the likeliest comes first.
    has_word: bool
    doubt: float  # This is the probability that an edge of the likeliest utterance is wrong.
    original: int  # This is the index of the first recording with the same waveform, which is usually its own.


def locate_word(takes: Sequence[Take], known: int = 0) -> list[Located]:
    """Find the word in each take. If the first takes are `known` to hold it, they alone decide what it is."""
    originals = _find_originals(takes)
    distinct = sorted(set(originals[: known or None]))
    references = [[j for j in distinct if j != original][:_MAX_REFERENCES] for original in originals]
    recordings = [EncodedRecording.of(take.samples) for take in takes]
    inputs = Inputs.of(recordings, references)
    scores = np.mean([label_scores(weights, inputs) for weights in shipped_networks()], axis=0)
    ends = np.cumsum([len(recording.phonetic) * FRAME_HOPS for recording in recordings])
    return list(map(_decode, np.split(scores, ends[:-1]), originals))


def _decode(scores: Floats, original: int) -> Located:
    """Return the runs of hops that are more likely in the word than not, supposing that the recording has it."""
    posteriors = np.empty_like(scores)
    absent = np.exp(-forward_backward(scores, posteriors))
    inside = posteriors[:, INSIDE]
    chosen = inside >= inside.max() / 2
    runs = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2).tolist()
    utterances = [Utterance(first * HOP, end * HOP, _log_odds(scores, first, end)) for first, end in runs]
    utterances.sort(key=lambda utterance: -utterance.log_odds)
    start, end, _ = utterances[0]
    right = _probability_near(posteriors[:, FIRST], start // HOP) * _probability_near(posteriors[:, LAST], end // HOP)
    return Located(utterances, bool(absent < _MAX_ABSENT_PROBABILITY), 1 - right, original)


def _probability_near(edge_posteriors: Floats, hop: int) -> float:
    return min(float(edge_posteriors[max(hop - _EDGE_TOLERANCE_HOPS, 0) : hop + _EDGE_TOLERANCE_HOPS + 1].sum()), 1)


def _log_odds(scores: Floats, first: int, end: int) -> float:
    """Return the log odds of any word within a frame of these hops, against none."""
    nearby = scores[max(first - FRAME_HOPS, 0) : end + FRAME_HOPS]
    total = forward_backward(nearby, np.empty_like(nearby))
    return float(total + np.log(1e-30 - np.expm1(-total)))


def _find_originals(takes: Sequence[Take]) -> list[int]:
    """Two utterances of a word never share a waveform, but a copy does, at any volume and through any codec."""
    originals = list(range(len(takes)))
    for (i, a), (j, b) in itertools.combinations(enumerate(takes), 2):
        if (originals[i], originals[j]) != (i, j) or abs(len(a.word) - len(b.word)) > 0.1 * len(a.word):
            continue
        # The loudest sound of both may be a prompt, so the whole takes must agree too, but less: noise may differ.
        same_word = correlation(a.word, b.word) > _DUPLICATE_CORRELATION
        if same_word and correlation(a.samples, b.samples) > _DUPLICATE_CORRELATION**4:
            originals[j] = i
    return originals
