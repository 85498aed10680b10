"""The default rescorer, which takes score from a match that is nearer to a taught false wake than to the keyword."""

import numpy as np

from kwsd.kernels.arrays import Floats
from kwsd.spot.hmm import state_means
from kwsd.spot.training import unit_rows
from kwsd.spot.verify.rescorer import Fitted, Match, Rescorer, TrainingExamples

# The slope and the margin of the hinge loss are in raw score, and were set by hand on the lookalikes of the trials.
_FALSE_WAKE_COST, _FALSE_WAKE_MARGIN = 2.0, 0.1


class FalseWakeRescorer(Rescorer):
    """Its parameters are a direction from the keyword to each false wake, with a margin and a cost for each."""

    learns_false_wakes = True

    def fit(self, examples: TrainingExamples) -> Fitted:
        """Pronunciation variants with the same number of states share their parameters."""
        sizes = {len(match.hmm) for match in examples.false_wakes}
        return {f"{size}/{name}": array for size in sizes for name, array in _fit_false_wakes(examples, size).items()}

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
    costs = np.maximum(_FALSE_WAKE_COST, excess / np.maximum(margins, 0.01))  # At twice its margin, all is lost.
    return {"toward": toward, "margins": margins, "costs": costs}


def _state_vectors(match: Match) -> Floats:
    """Return the direction of the mean frame in each state."""
    return unit_rows(state_means(match.frames[:, : match.hmm.weights.shape[1]], match.durations))
