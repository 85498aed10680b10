"""What the takes share: it finds a word that the energy rule got wrong, and a take that is not the word at all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kwsd.enroll import recipes
from kwsd.enroll.degrade import noise
from kwsd.enroll.matching import best_peaks
from kwsd.enroll.takes import AFTER, BEFORE, Take
from kwsd.features.front_end import features_of
from kwsd.kernels.arrays import RATE, Floats

_MOST_ANCHORS = 5
_SAME_WORD = -0.04  # the score of one take's model on another, from which they are surely the same word
_OTHER_WORD = -0.14  # and below which they are surely not
_FAR_BEHIND = 0.35  # or if they are doubtful, and this far below the best pair
_SAME_PLACE = 0.6  # overlap over union


class Agreement(NamedTuple):
    takes: list[Take]  # with the word where the others have it
    odd: list[int]  # those unlike all the rest


def compare(takes: Sequence[Take]) -> Agreement:
    """Match a model of each single take against the whole of every other, and follow the one that does best."""
    frames = [_all_frames(take) for take in takes]
    usual = np.median([len(take.word) for take in takes])
    anchors = [i for i, take in enumerate(takes) if len(take.word) >= 0.75 * usual][:_MOST_ANCHORS]
    found = {i: _matches(takes, frames, i) for i in anchors}
    scores = np.array([[score for score, _ in found[i]] for i in anchors])
    scores[np.arange(len(anchors)), anchors] = np.nan
    best = anchors[int(np.nanmean(scores, axis=1).argmax())]
    corrected = [
        match if score > _SAME_WORD and _overlap(match, take) < _SAME_PLACE else take
        for take, (score, match) in zip(takes, found[best], strict=True)
    ]
    kinship = np.nan_to_num(scores, nan=-1).max(axis=0)
    kinship[anchors] = np.maximum(kinship[anchors], np.nanmax(scores, axis=1))
    odd = (kinship < _OTHER_WORD) | (kinship < min(_SAME_WORD, kinship.max() - _FAR_BEHIND))
    return Agreement(corrected, np.flatnonzero(odd).tolist())


def _all_frames(take: Take) -> Floats:
    """Of the whole take, as if BEFORE samples came before it."""
    samples = take.excerpt(BEFORE + take.start, AFTER + len(take.samples) - take.end)
    samples += noise(np.random.default_rng(0), len(samples)) * 0.02
    return features_of(recipes.recipe("default").front_end, samples * 0.05)


def _matches(takes: Sequence[Take], frames: Sequence[Floats], anchor: int) -> list[tuple[float, Take]]:
    recipe = recipes.recipe("default")
    assert recipe.trainer
    first, last = (recipe.front_end.frame_at(BEFORE + at) for at in (takes[anchor].start, takes[anchor].end))
    hmm = recipe.trainer([frames[anchor][first:last]])
    matches = []
    for take, whole in zip(takes, frames, strict=True):
        peak = next(iter(best_peaks(recipe, [hmm], whole, 1)), None)
        start, end = (round(t * RATE) - BEFORE for t in (peak.start, peak.end)) if peak else (0, 0)
        match = replace(take, start=max(start, 0), end=min(max(end, 0), len(take.samples)))
        matches.append((peak.match.score, match) if peak and len(match.word) >= RATE // 10 else (-1.0, take))
    return matches


def _overlap(a: Take, b: Take) -> float:
    return (min(a.end, b.end) - max(a.start, b.start)) / (max(a.end, b.end) - min(a.start, b.start))
