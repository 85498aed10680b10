"""The default rescorer: hinge penalties for a missing, wrong or skipped part, and for closeness to a false wake."""

import numpy as np

from kwsd.kernels.arrays import Floats, Ints
from kwsd.spot.hmm import state_means
from kwsd.spot.search.pauses import Flags
from kwsd.spot.training import unit_rows
from kwsd.spot.verify.rescorer import Fitted, Match, Rescorer, TrainingExamples

# These are in raw score, and were set by hand on the trials and situations of docs/accuracy.md.
_NORM_COST = 0.09  # Noise shortens the verifier's frames and lowers every score, so longer frames must score higher.
_FALSE_WAKE_COST, _FALSE_WAKE_MARGIN = 2.0, 0.1  # This hinge loss is for being nearer to a false wake.

# Each pair is the amount that is free, and the raw score lost for each unit beyond it. They were tuned on the trials
# and situations of docs/accuracy.md, trading the rejection of partial phrases against words that noise has masked.
_MISSING_HALF = 0.12, 0.5  # This applies to the worst two fifths of the word.
_WRONG_MIDDLE = 0.29, 0.7
_MISSING_QUARTER = 0.25, 0.6  # This replaces both where there is no second stage.
_SKIPPED = 2, 0.04  # A hurried word skips a state here and there, but half a phrase skips several in a row.

_SYLLABLE_STATES = 4
_PAUSE_SECONDS = 0.06  # A gap this long between two frames of a match means that the search skipped a pause.


class DefaultRescorer(Rescorer):
    """Its parameters are a direction from the keyword to each false wake, with a margin and a cost for each."""

    learns_false_wakes = True

    def fit(self, examples: TrainingExamples) -> Fitted:
        """Pronunciation variants with the same number of states share their parameters."""
        sizes = {len(match.hmm) for match in examples.false_wakes}
        return {f"{size}/{name}": array for size in sizes for name, array in _fit_false_wakes(examples, size).items()}

    def rescore(self, fitted: Fitted, match: Match) -> float:
        score = match.score - total_penalty(match)
        if match.embedding_norm is not None:
            score -= _NORM_COST * (match.embedding_norm - 1)
        return score

    def false_wake_penalty(self, fitted: Fitted, match: Match) -> float:
        if f"{(size := len(match.hmm))}/toward" not in fitted:
            return 0.0
        nearer = (fitted[f"{size}/toward"] * _state_vectors(match)).sum(axis=2).mean(axis=1)
        return max(float((fitted[f"{size}/costs"] * (nearer - fitted[f"{size}/margins"])).max()), 0)


def _fit_false_wakes(examples: TrainingExamples, size: int) -> Fitted:
    false_wakes = [match for match in examples.false_wakes if len(match.hmm) == size]
    own = [_state_vectors(match) for copies in examples.takes for match in copies] or [false_wakes[0].hmm.weights]
    vectors = np.array([_state_vectors(match) for match in false_wakes])
    toward = vectors - unit_rows(np.mean(own, axis=0))
    # A false wake that is very like the keyword needs a smaller margin and a steeper cost, or it would still fire.
    distances = np.maximum((toward * vectors).sum(axis=2).mean(axis=1), 0.02)
    excess = np.array([match.score for match in false_wakes]) - examples.threshold
    margins = np.minimum(_FALSE_WAKE_MARGIN, distances**2)
    costs = np.maximum(_FALSE_WAKE_COST, excess / np.maximum(0.6 * distances - margins, 0.01))
    return {"toward": toward, "margins": margins, "costs": costs}


def _state_vectors(match: Match) -> Floats:
    """Return the direction of the mean frame in each state."""
    return unit_rows(state_means(match.frames[:, : match.hmm.weights.shape[1]], match.durations))


def total_penalty(match: Match) -> float:
    scores, cost = match.state_scores[~_in_a_pause(match)], _hinge(longest_skip(match.durations), *_SKIPPED)
    if match.embedding_norm is None:
        return cost + _hinge(worst_run_deficit(scores, max(round(len(scores) / 4), 1), 2), *_MISSING_QUARTER)
    cost += _hinge(worst_run_deficit(scores, max(round(len(scores) * 0.4), 1), 1), *_MISSING_HALF)
    return cost + _hinge(middle_dip(scores, _SYLLABLE_STATES), *_WRONG_MIDDLE)


def worst_run_deficit(state_scores: Floats, width: int, ends: int) -> float:
    """Return how far the worst run of `width` states falls below the mean of all.

    At each end, `ends` states are left out, since they overlap whatever comes before and after the word.
    """
    inner = state_scores[ends:-ends] if len(state_scores) >= 2 * ends + width else state_scores
    return float(state_scores.mean() - _moving_mean(inner, min(width, len(inner))).min())


def middle_dip(state_scores: Floats, width: int) -> float:
    """Return how far a run of `width` states falls below both an earlier and a later run. Noise seldom spares both."""
    if len(state_scores) < 3 * width:
        return 0.0
    runs = _moving_mean(state_scores, width)
    before, after = np.maximum.accumulate(runs), np.maximum.accumulate(runs[::-1])[::-1]
    return float((np.minimum(before[: -2 * width], after[2 * width :]) - runs[width:-width]).max())


def longest_skip(durations: Ints) -> int:
    """Return the largest number of consecutive states that were skipped."""
    return int(np.diff(np.flatnonzero(np.r_[1, durations, 1])).max() - 1)


def _in_a_pause(match: Match) -> Flags:
    """Mark the states aligned to the edges of a pause: its first two frames, and the one after it."""
    edges = np.zeros((len(match.frames), 1), np.float32)
    for last in np.flatnonzero(np.diff(match.times) > _PAUSE_SECONDS):
        edges[max(last - 1, 0) : last + 2] = 1
    paused = state_means(edges, match.durations)[:, 0] >= 0.5
    return paused & ~paused.all()


def _moving_mean(state_scores: Floats, width: int) -> Floats:
    return np.convolve(state_scores, np.ones(width) / width, "valid")


def _hinge(amount: float, free: float, rate: float) -> float:
    return rate * max(amount - free, 0)
