"""The interface of a rescorer, which is fitted for each keyword and changes a match's raw score."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from kwsd.kernels.arrays import Floats, Ints, Seconds
from kwsd.spot.hmm import Hmm, align, state_means

CONTEXT_FRAMES = 8  # A rescorer may look at this many frames before a match.

Fitted = Mapping[str, Any]  # A rescorer's parameters are arrays, which are stored with the keyword.


@dataclass(frozen=True)
class Match:
    """A stretch of frames that matched an HMM, with its raw score and its forced alignment."""

    hmm: Hmm
    score: float
    frames_with_context: Floats  # (CONTEXT_FRAMES + frames, values)
    references: Floats  # Normalisation subtracts these from the state scores, one for each frame.
    times: Seconds = field(default_factory=lambda: np.empty(0))  # Each frame's sound ends at these times.

    @property
    def frames(self) -> Floats:
        return self.frames_with_context[CONTEXT_FRAMES:]

    @cached_property
    def scores(self) -> Floats:
        """The normalised state scores, as (frames, states)."""
        return self.hmm.scores(self.frames) - self.references[:, None]

    @cached_property
    def durations(self) -> Ints:
        return align(self.scores, self.hmm.min_duration, self.hmm.max_duration)

    @cached_property
    def state_scores(self) -> Floats:
        """Each state's mean score."""
        return state_means(self.scores, self.durations).diagonal()

    @property
    def path(self) -> Ints:
        """The state of each frame."""
        return np.repeat(np.arange(len(self.hmm)), self.durations)


@dataclass(frozen=True)
class TrainingExamples:
    """What a rescorer can learn from at enrolment."""

    takes: Sequence[Sequence[Match]]  # Each take is followed by its augmented copies.
    hard_negatives: Sequence[Match]  # These are the best matches in the background audio.
    background: Floats  # (frames, values)
    false_wakes: Sequence[Match] = ()
    threshold: float = 0.0  # The false wakes must be brought below this raw score.


class Rescorer:
    """The base of all rescorers. By itself it leaves the score as it is."""

    learns_false_wakes = False

    def fit(self, examples: TrainingExamples) -> Fitted:
        return {}

    def rescore(self, fitted: Fitted, match: Match) -> float:
        return match.score

    def false_wake_penalty(self, fitted: Fitted, match: Match) -> float:
        """Return the raw score that a match loses, after `rescore`, for resembling a taught false wake."""
        return 0.0
