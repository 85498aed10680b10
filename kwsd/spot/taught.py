"""The default's verdict on a match: every part of the word must be there, and it must not be a known false wake."""

import numpy as np

from kwsd.kernels.arrays import Floats, Ints
from kwsd.spot.hmm import state_means
from kwsd.spot.training import unit_rows
from kwsd.spot.verify import Fitted, Lessons, Match, Verifier

# How far the worst run of states may fall below the mean of all at no cost, and the cost of each unit beyond that.
# They are a trade, found on the trials, between half or wrong phrases and words of which noise has masked a part.
_MISSING_PART = 0.22, 0.3  # for a quarter of the word, as both stages hear it
_MISSING_SOUND = 0.3, 0.2  # for two states, as the second stage does
_MISSING_PART_UNAIDED = 0.25, 0.6  # for a quarter of the word, where there is no second stage

# A hurried word goes without a state here and there. Half a phrase goes without several in a row.
_SKIPPED = 2, 0.04  # states that are free, and the cost of each one more

# Noise blurs the closer frames and lowers every score, so a sure hearing is held to more than a doubtful one.
_CERTAINTY_COST = 0.09

_FALSE_WAKE_COST, _FALSE_WAKE_MARGIN = 2.0, 0.1  # for being nearer to a false wake than to the keyword


class Taught(Verifier):
    learns_false_wakes = True

    def fit(self, lessons: Lessons) -> Fitted:
        """Variants of a keyword with as many states share what is fitted."""
        sizes = {len(match.hmm) for match in lessons.false_wakes}
        return {f"{size}/{name}": array for size in sizes for name, array in _against(lessons, size).items()}

    def rescore(self, fitted: Fitted, match: Match) -> float:
        quarter = max(round(len(match.hmm) / 4), 1)
        if match.closely is None:
            score = match.score - _cost(unevenness(match.by_state, quarter, 2), *_MISSING_PART_UNAIDED)
        else:
            score = match.score - _CERTAINTY_COST * (match.closely.certainty - 1)
            score -= _cost(unevenness(match.by_state, quarter, 1), *_MISSING_PART)
            score -= _cost(unevenness(match.closely.by_state, 2, 2), *_MISSING_SOUND)
        score -= _cost(longest_skip(match.durations), *_SKIPPED)
        if f"{(size := len(match.hmm))}/toward" in fitted:
            nearer = (fitted[f"{size}/toward"] * _states_heard(match)).sum(axis=2).mean(axis=1)
            score -= max(float((fitted[f"{size}/costs"] * (nearer - fitted[f"{size}/margins"])).max()), 0)
        return score


def unevenness(by_state: Floats, width: int, ends: int) -> float:
    """How far the worst run of `width` states falls below the mean of all.

    So many states at the `ends` are left out, since they hear whatever comes before and after the word.
    """
    inner = by_state[ends:-ends] if len(by_state) >= 2 * ends + width else by_state
    width = min(width, len(inner))
    return float(by_state.mean() - np.convolve(inner, np.ones(width), "valid").min() / width)


def longest_skip(durations: Ints) -> int:
    """The most states in a row that have no frame of their own."""
    return int(np.diff(np.flatnonzero(np.r_[1, durations, 1])).max() - 1)


def _cost(amount: float, free: float, rate: float) -> float:
    return rate * max(amount - free, 0)


def _against(lessons: Lessons, size: int) -> Fitted:
    false_wakes = [match for match in lessons.false_wakes if len(match.hmm) == size]
    own = [_states_heard(match) for copies in lessons.takes for match in copies] or [false_wakes[0].hmm.weights]
    heard = np.array([_states_heard(match) for match in false_wakes])
    toward = heard - unit_rows(np.mean(own, axis=0))
    # One that is very like the keyword needs a steeper cost from a smaller distance, or it would still fire.
    distances = np.maximum((toward * heard).sum(axis=2).mean(axis=1), 0.02)
    excess = np.array([match.score for match in false_wakes]) - lessons.threshold
    margins = np.minimum(_FALSE_WAKE_MARGIN, distances**2)
    costs = np.maximum(_FALSE_WAKE_COST, excess / np.maximum(0.6 * distances - margins, 0.01))
    return {"toward": toward, "margins": margins, "costs": costs}


def _states_heard(match: Match) -> Floats:
    return unit_rows(state_means(match.frames[:, : match.hmm.weights.shape[1]], match.durations))
