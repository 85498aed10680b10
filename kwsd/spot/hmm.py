"""Left-to-right HMMs with hard limits on each state's duration (Vasilache and Vasilache), and forced alignment."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import kernel

IMPOSSIBLE = np.float32(-1e30)
SKIP_COST = 0.1  # A skipped state scores the frame before it (at most 0 in `align`), less this. Set by hand.
UNLIMITED = 1 << 20  # A state with this maximum duration has a self-loop.


@dataclass(frozen=True, eq=False)
class Hmm:
    """A keyword's HMM. Each array has a row for each state, and durations are in frames."""

    weights: Floats  # A state's score is the dot product of its row with the first values of a frame.
    min_duration: Ints  # A state may be skipped if this is 0.
    mean_duration: Floats
    max_duration: Ints
    units: Ints  # States with the same number are one sound. Only the papers' searches use this.
    # The second stage's arrays: its weights, the mean cosine of a state's frames with their mean, and their phonemes.
    verifier_weights: Floats = field(default_factory=lambda: np.empty(0, np.float32))
    consistency: Floats = field(default_factory=lambda: np.empty(0, np.float32))
    posteriors: Floats = field(default_factory=lambda: np.empty(0, np.float32))

    def __len__(self) -> int:
        return len(self.weights)

    def scores(self, frames: Floats) -> Floats:
        """Map (frames, values) to (frames, states)."""
        return frames[:, : self.weights.shape[1]] @ self.weights.T


class HmmBank:
    """Several HMMs with their states concatenated, so that one matrix product and one search serve them all."""

    def __init__(self, hmms: Sequence[Hmm]) -> None:
        self.weights = np.concatenate([hmm.weights for hmm in hmms])
        self.min_duration = np.concatenate([hmm.min_duration for hmm in hmms])
        self.mean_duration = np.concatenate([hmm.mean_duration for hmm in hmms])
        self.max_duration = np.concatenate([hmm.max_duration for hmm in hmms])
        self.units = np.concatenate([hmm.units for hmm in hmms])
        self.bounds = np.cumsum([0, *map(len, hmms)])  # HMM i has the states from bounds[i] to bounds[i + 1].

    def __len__(self) -> int:
        return len(self.weights)

    def allowed(self) -> NDArray[np.bool_]:
        """Return (durations from 1, states): whether a state may end after so many frames. A self-loop counts as 1."""
        limits = np.where(self.max_duration == UNLIMITED, 1, self.max_duration)
        durations = np.arange(1, limits.max() + 1)[:, None]
        return (self.min_duration <= durations) & (durations <= limits)


def align(scores: Floats, min_duration: Ints, max_duration: Ints) -> Ints:
    """Return the states' durations that maximise the sum (not the search's mean) of `scores`, (frames, states).

    Where the limits allow no such path, the frames are shared out evenly.
    """
    frames, states = scores.shape
    best, chosen = np.full((states + 1, frames + 1), -np.inf), np.zeros((states, frames + 1), np.int64)
    best[0, 0] = 0
    durations = np.empty(states, np.int64)
    _align(scores, min_duration, max_duration, best, chosen, durations)
    return durations


@kernel
def _align(scores: Floats, min_duration: Ints, max_duration: Ints, best: Floats, chosen: Ints, durations: Ints) -> None:
    frames, states = scores.shape
    for state in range(states):
        for end in range(1, frames + 1):
            total = min(scores[end - 1, state], 0) - SKIP_COST
            for duration in range(min(max_duration[state], end) + 1):
                if duration:
                    total = scores[end - duration, state] + (total if duration > 1 else 0)
                offered = best[state, end - duration] + total
                if duration >= min_duration[state] and offered > best[state + 1, end]:
                    best[state + 1, end], chosen[state, end] = offered, duration
    end, possible = frames, best[states, frames] > -np.inf
    for state in range(states - 1, -1, -1):
        durations[state] = duration = chosen[state, end] if possible else end - state * frames // states
        end -= duration


def state_means(rows: Floats, durations: Ints) -> Floats:
    """Return the mean of each state's rows. A skipped state takes the row before it."""
    ends = np.maximum(durations.cumsum(), 1)
    lengths = np.maximum(durations, 1)
    totals = np.concatenate([np.zeros_like(rows[:1]), rows.cumsum(axis=0)])
    return (totals[ends] - totals[ends - lengths]) / lengths[:, None].astype(np.float32)
