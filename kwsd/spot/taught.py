"""The default second pass: every part of the word must be there, and it must not be a known false wake."""

import numpy as np

from kwsd.kernels.arrays import Floats
from kwsd.spot.hmm import state_means
from kwsd.spot.training import cosine_states
from kwsd.spot.verify import Fitted, Lessons, Match, Verifier

_PARTS = 4
_UNEVENNESS = 0.25  # how far the worst part may fall below the mean at no cost
_MISSING_PART_COST = 0.6
_FALSE_WAKE_COST, _FALSE_WAKE_MARGIN = 2.0, 0.1  # for being nearer to a false wake than to the keyword


class Taught(Verifier):
    learns_false_wakes = True

    def fit(self, lessons: Lessons) -> Fitted:
        if not lessons.false_wakes:
            return {}
        keyword = cosine_states(np.mean([_states_heard(match) for copies in lessons.takes for match in copies], axis=0))
        heard = np.array([_states_heard(match) for match in lessons.false_wakes])
        toward = heard - keyword
        # One that is very like the keyword needs a steeper cost from a smaller distance, or it would still fire.
        own = np.maximum((toward * heard).sum(axis=2).mean(axis=1), 0.02)
        excess = np.array([match.score for match in lessons.false_wakes]) - lessons.threshold
        margins = np.minimum(_FALSE_WAKE_MARGIN, own**2)
        costs = np.maximum(_FALSE_WAKE_COST, excess / np.maximum(0.6 * own - margins, 0.01))
        return {"toward_false_wakes": toward, "margins": margins, "costs": costs}

    def rescore(self, fitted: Fitted, match: Match) -> float:
        by_state = state_means(match.scores, match.durations).diagonal()
        score = match.score - _MISSING_PART_COST * max(unevenness(by_state) - _UNEVENNESS, 0)
        if "toward_false_wakes" in fitted:
            nearer = (fitted["toward_false_wakes"] * _states_heard(match)).sum(axis=2).mean(axis=1)
            score -= max(float((fitted["costs"] * (nearer - fitted["margins"])).max()), 0)
        return score


def unevenness(by_state: Floats) -> float:
    """How far the worst run of a quarter of the states falls below the mean of all.

    The two states at either end are left out, since they hear whatever comes before and after the word.
    """
    inner = by_state[2:-2] if len(by_state) > 5 else by_state
    width = max(round(len(by_state) / _PARTS), 1)
    return float(by_state.mean() - np.convolve(inner, np.ones(width), "valid").min() / width)


def _states_heard(match: Match) -> Floats:
    return cosine_states(state_means(match.frames, match.durations))
