"""What a state's score is measured against, frame by frame."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from kwsd.arrays import Floats, Ints
from kwsd.features.products import pack, product
from kwsd.jit import inlined, kernel


class Score(ABC):
    def new_state(self) -> Any:
        return None

    @abstractmethod
    def references(self, state: Any, frames: Floats, scores: Floats, bounds: Ints) -> Floats:
        """(frames, chains): what to subtract from the `scores` of each chain's states."""


class Likelihood(Score):
    """Nothing: the plain log likelihood."""

    def references(self, state: None, frames: Floats, scores: Floats, bounds: Ints) -> Floats:
        return np.zeros((len(frames), len(bounds) - 1), np.float32)


class OwnRank(Score):
    """A percentile of the model's own states (Vasilache and Vasilache)."""

    def __init__(self, percentile: float) -> None:
        self._share = 1 - percentile / 100

    def references(self, state: None, frames: Floats, scores: Floats, bounds: Ints) -> Floats:
        return _own_percentile(scores, bounds, self._share)


class CohortRank(Score):
    """A percentile of states that stand for all sound, found once a frame for all keywords.

    With `averaged`, the mean of the states down to that percentile: the anti-state of Junkawitsch and Höge.
    A `weight` below 1 keeps some of the plain score.
    """

    def __init__(self, cohort: Floats, percentile: float, *, averaged: bool = False, weight: float = 1.0) -> None:
        self._packed, self._size = pack(cohort.T * weight), len(cohort)
        self._rank = max(1, round(len(cohort) * (1 - percentile / 100)))
        self._averaged = averaged

    def references(self, state: None, frames: Floats, scores: Floats, bounds: Ints) -> Floats:
        return _cohort_rank(product(frames, self._packed), self._size, self._rank, self._averaged, len(bounds) - 1)


class PhonemeLoop(Score):
    """What the best path through a free loop of three-state phonemes gains in each frame (Szöke et al.).

    The gains over a match add up to the loop's score from its start to its end. So a keyword's sum, less
    these, is the likelihood ratio of the paper's network, in which the keyword is entered from the loop.
    """

    def __init__(self, states: int) -> None:
        self._states = states

    def new_state(self) -> Floats:
        return np.zeros(self._states, np.float32)

    def references(self, state: Floats, frames: Floats, scores: Floats, bounds: Ints) -> Floats:
        return _loop_gains(frames, state, len(bounds) - 1)


@kernel
def subtract(scores: Floats, references: Floats, bounds: Ints) -> None:
    """Normalise `scores` in place."""
    for t in range(len(scores)):
        for chain in range(len(bounds) - 1):
            for state in range(bounds[chain], bounds[chain + 1]):
                scores[t, state] -= references[t, chain]


@inlined
def _select_best(values: Floats, best: Floats) -> None:
    """Fill `best` with the greatest values, in falling order. Most values cost one comparison."""
    for i in range(len(best)):
        best[i] = -np.inf
    least = best[-1]
    for value in values:
        if value > least:
            i = len(best) - 1
            while i and best[i - 1] < value:
                best[i] = best[i - 1]
                i -= 1
            best[i] = value
            least = best[-1]


@kernel
def _own_percentile(scores: Floats, bounds: Ints, share: float) -> Floats:
    out = np.empty((len(scores), len(bounds) - 1), np.float32)
    for chain in range(len(bounds) - 1):
        first, end = bounds[chain], bounds[chain + 1]
        position = share * (end - first - 1)
        best = np.empty(int(position) + 2, np.float32)
        for t in range(len(scores)):
            _select_best(scores[t, first:end], best)
            out[t, chain] = best[-2] + (position - int(position)) * (best[-1] - best[-2])
    return out


@kernel
def _cohort_rank(cohort_scores: Floats, size: int, rank: int, averaged: bool, chains: int) -> Floats:
    out, best = np.empty((len(cohort_scores), chains), np.float32), np.empty(rank, np.float32)
    for t in range(len(out)):
        _select_best(cohort_scores[t, :size], best)
        total = np.float32(0)
        for value in best:
            total += value
        for chain in range(chains):
            out[t, chain] = total / rank if averaged else best[-1]
    return out


@kernel
def _loop_gains(frames: Floats, tokens: Floats, chains: int) -> Floats:
    """Tokens are kept relative to the best one that ends a phoneme, so they never grow."""
    out = np.empty((len(frames), chains), np.float32)
    for t in range(len(frames)):
        gain = np.float32(-np.inf)
        for first in range(0, len(tokens), 3):
            tokens[first + 2] = max(tokens[first + 2], tokens[first + 1]) + frames[t, first + 2]
            tokens[first + 1] = max(tokens[first + 1], tokens[first]) + frames[t, first + 1]
            tokens[first] = max(tokens[first], 0) + frames[t, first]
            gain = max(gain, tokens[first + 2])
        for state in range(len(tokens)):
            tokens[state] -= gain
        for chain in range(chains):
            out[t, chain] = gain
    return out
