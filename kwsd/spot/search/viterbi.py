"""The default search: a Viterbi search with explicit state durations, in which a path may start at any frame.

A path's score is the mean over states of each state's mean score (the double normalisation of Silaghi and Vargiya), so
a long vowel cannot make up for a missing consonant. A token is kept for every duration, which makes the search exact.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import inlined, kernel
from kwsd.spot.hmm import IMPOSSIBLE, SKIP_COST, Hmm, HmmBank

_DURATION_WEIGHT = 0.03  # A state costs this times log(duration / mean duration) squared. Set by hand on the trials.


class Search(Protocol):
    """The search of one stream. For every frame and HMM it finds the best path that ends there, wherever it began."""

    def feed(self, scores: Floats) -> Floats:
        """Map (frames, states) scores to (2, frames, HMMs): each best path's score, and its length in frames."""


SearchMaker = Callable[[HmmBank], Search]


class SegmentSearch:
    """Searches all the HMMs of a bank at once, each state within its limits of duration."""

    def __init__(self, bank: HmmBank, stiffness: float = _DURATION_WEIGHT) -> None:
        allowed = bank.allowed()
        ratios = np.arange(1, len(allowed) + 1)[:, None] / bank.mean_duration
        self._costs = np.where(allowed, stiffness * np.log(ratios) ** 2, -IMPOSSIBLE).astype(np.float32)
        self._skip_costs = np.where(bank.min_duration == 0, SKIP_COST, -IMPOSSIBLE).astype(np.float32)
        self._skip_costs[bank.bounds[:-1]] = -IMPOSSIBLE
        self._bounds = bank.bounds
        # Each (duration, state) has a token: the path's score and length before the state, and its sum within it.
        self._tokens = np.zeros((3, *allowed.shape), np.float32)
        self._tokens[0] = IMPOSSIBLE
        self._tokens[0, 0, bank.bounds[:-1]] = 0
        self._leaving = np.empty((2, len(bank)), np.float32)  # the score and length of the best path out of each state

    def feed(self, scores: Floats) -> Floats:
        out = np.empty((2, len(scores), len(self._bounds) - 1), np.float32)
        _feed(scores, self._bounds, self._costs, self._skip_costs, self._tokens, self._leaving, out)
        return out

    @property
    def entry_scores(self) -> Floats:
        """For each state, the summed state scores of the best path that is about to enter it."""
        return self._tokens[0, 0, :]


def duration_cost(hmm: Hmm, durations: Ints) -> float:
    """Return what the search subtracts from the score of a path with these durations."""
    return float(
        np.where(durations, _DURATION_WEIGHT * np.log(durations.clip(1) / hmm.mean_duration) ** 2, SKIP_COST).mean()
    )


@kernel
def _feed(
    scores: Floats, bounds: Ints, costs: Floats, skip_costs: Floats, tokens: Floats, leaving: Floats, out: Floats
) -> None:
    before, lengths, sums = tokens[0], tokens[1], tokens[2]
    durations, states = costs.shape
    best, length = leaving[0], leaving[1]
    for t in range(len(scores)):
        row = scores[t]
        for state in range(states):
            best[state], length[state] = IMPOSSIBLE, 0
        for d in range(durations - 1, -1, -1):
            _leave(d + 1, before[d], lengths[d], sums[d], row, costs[d], best, length)
            if d + 1 < durations:
                _move(before[d], before[d + 1])
                _move(lengths[d], lengths[d + 1])
                _move(sums[d], sums[d + 1])
        for state in range(states - 1, 0, -1):  # Going downwards keeps two skips from following each other.
            skipped = best[state - 1] + row[state] - skip_costs[state]
            wins = skipped > best[state]
            best[state], length[state] = skipped if wins else best[state], length[state - 1] if wins else length[state]
        _move(best[:-1], before[0, 1:])
        _move(length[:-1], lengths[0, 1:])
        for state in range(states):
            sums[0, state] = 0
        for chain in range(len(bounds) - 1):
            first, last = bounds[chain], bounds[chain + 1] - 1
            before[0, first] = lengths[0, first] = 0
            out[0, t, chain], out[1, t, chain] = best[last] / (last + 1 - first), length[last]


@inlined
def _leave(
    frames: int, before: Floats, lengths: Floats, sums: Floats, row: Floats, costs: Floats, best: Floats, length: Floats
) -> None:
    """Add `row` to the paths that have now spent `frames` in their state, and keep the best to leave it."""
    share, duration = np.float32(1 / frames), np.float32(frames)
    for s in range(len(best)):
        sums[s] += row[s]
    for s in range(len(best)):
        score = before[s] + sums[s] * share - costs[s]
        wins = score > best[s]
        best[s] = score if wins else best[s]
        length[s] = lengths[s] + duration if wins else length[s]


@inlined
def _move(source: Floats, target: Floats) -> None:
    for s in range(len(source)):
        target[s] = source[s]
