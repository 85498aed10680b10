"""Token passing with an open entry state (Vasilache and Vasilache, section 4.2).

A state with duration limits is a row of substates, one for each frame spent in it. The loops run across
the states of all keywords at once, so that they vectorise.
"""

import numpy as np

from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import inlined, kernel
from kwsd.spot.hmm import IMPOSSIBLE, UNLIMITED, HmmBank

_Tokens = tuple[Floats, Floats, Floats]  # the rating, total score and length of a token in each state


class TokenSearch:
    """A search in which paths compete by their mean score per frame (approximate), or else by their sum (exact)."""

    def __init__(self, bank: HmmBank, *, normalised: bool = True) -> None:
        self._bounds, self._normalised = bank.bounds, normalised
        self._may_leave = np.where(bank.allowed(), 0, IMPOSSIBLE).astype(np.float32)
        self._may_stay = np.where(bank.max_duration == UNLIMITED, 0, IMPOSSIBLE).astype(np.float32)
        self._totals = np.full_like(self._may_leave, IMPOSSIBLE)
        self._lengths = np.ones_like(self._may_leave)

    def feed(self, scores: Floats) -> Floats:
        tokens = self._totals, self._lengths, np.empty((3, len(self._may_stay)), np.float32)
        out = np.empty((2, len(scores), len(self._bounds) - 1), np.float32)
        _feed(scores, self._bounds, self._may_leave, self._may_stay, self._normalised, *tokens, out)
        return out


@kernel
def _feed(
    scores: Floats,
    bounds: Ints,
    may_leave: Floats,
    may_stay: Floats,
    normalised: bool,
    totals: Floats,
    lengths: Floats,
    entering: Floats,
    out: Floats,
) -> None:
    substates, states = totals.shape
    rating, total, length = entering[0], entering[1], entering[2]
    weight = np.float32(normalised)
    for t in range(len(scores)):
        row = scores[t]
        for state in range(states):
            rating[state] = -np.inf
        for d in range(substates):  # A token enters from any substate that may leave the previous state.
            _keep_best(totals[d], lengths[d], may_leave[d], row[1:states], weight, (rating[1:], total[1:], length[1:]))
        for first in bounds[:-1]:  # A first state is entered from the entry state.
            rating[first], total[first], length[first] = row[first], row[first], 1
        _keep_best(totals[0], lengths[0], may_stay, row[:states], weight, (rating, total, length))
        for d in range(substates - 1, 0, -1):
            _extend(totals[d - 1], lengths[d - 1], row, totals[d], lengths[d])
        for state in range(states):
            totals[0, state], lengths[0, state] = max(total[state], IMPOSSIBLE), length[state]
        for hmm in range(len(bounds) - 1):
            last, out[0, t, hmm] = bounds[hmm + 1] - 1, -np.inf
            for d in range(substates):
                score = (totals[d, last] + may_leave[d, last]) / (lengths[d, last] if normalised else 1)
                if score > out[0, t, hmm]:
                    out[0, t, hmm], out[1, t, hmm] = score, lengths[d, last]


@inlined
def _keep_best(
    totals: Floats, lengths: Floats, mask: Floats, row: Floats, weight: np.float32, winners: _Tokens
) -> None:
    """Extend each token that `mask` allows by the scores in `row`, and keep it in `winners` if it is the best yet."""
    (best, total, length), one = winners, np.float32(1)
    for s in range(len(row)):
        extended = totals[s] + mask[s] + row[s]
        rating = extended / (one + weight * lengths[s])
        wins = rating > best[s]
        best[s] = rating if wins else best[s]
        total[s] = extended if wins else total[s]
        length[s] = lengths[s] + one if wins else length[s]


@inlined
def _extend(totals: Floats, lengths: Floats, row: Floats, next_totals: Floats, next_lengths: Floats) -> None:
    for s in range(len(totals)):
        next_totals[s] = totals[s] + row[s]
    for s in range(len(totals)):
        next_lengths[s] = lengths[s] + np.float32(1)
