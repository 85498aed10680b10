"""The exact search for the best mean score (Vasilache and Vasilache, section 4.1), a reference for the others.

From every frame, a Viterbi search runs backwards through the time-reversed model. It tries every start for every end,
so it is also the sliding window that Silaghi and Vargiya measure against.
"""

import numpy as np

from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import inlined, kernel
from kwsd.spot.hmm import IMPOSSIBLE, UNLIMITED, HmmBank


class ExactSearch:
    """The exact search over matches that last up to `stretch` times the keyword's typical duration."""

    def __init__(self, bank: HmmBank, stretch: float = 2.0) -> None:
        self._bank = bank
        self._windows = (np.add.reduceat(bank.mean_duration, bank.bounds[:-1]) * stretch).astype(np.int64)
        self._recent = np.empty((0, len(bank)), np.float32)

    def feed(self, scores: Floats) -> Floats:
        bank, history = self._bank, len(self._recent)
        scores = np.concatenate([self._recent, scores[:, : len(bank)]])
        self._recent = scores[-self._windows.max() :]
        state_scores = np.ascontiguousarray(scores.T)
        out = np.full((2, len(scores) - history, len(self._windows)), IMPOSSIBLE, np.float32)
        scratch = np.empty((3, self._windows.max() + 1), np.float32)
        _feed(state_scores, history, bank.bounds, bank.min_duration, bank.max_duration, self._windows, scratch, out)
        return out


@kernel
def _feed(
    scores: Floats,
    history: int,
    bounds: Ints,
    shortest: Ints,
    longest: Ints,
    windows: Ints,
    scratch: Floats,
    out: Floats,
) -> None:
    for hmm in range(len(bounds) - 1):
        # covered[n] is the best total over the newest n frames of the states so far, which are added last first.
        covered, extended, sums = scratch[0], scratch[1], scratch[2]
        for end in range(history, scores.shape[1]):
            span = min(windows[hmm], end + 1) + 1
            covered[:] = IMPOSSIBLE
            covered[0] = sums[0] = 0
            for state in range(bounds[hmm + 1] - 1, bounds[hmm] - 1, -1):
                for n in range(1, span):
                    sums[n] = sums[n - 1] + scores[state, end + 1 - n]
                _add_state(covered[:span], sums, shortest[state], longest[state], extended)
            for n in range(1, span):
                if covered[n] / n > out[0, end - history, hmm]:
                    out[0, end - history, hmm], out[1, end - history, hmm] = covered[n] / n, n


@inlined
def _add_state(covered: Floats, sums: Floats, shortest: int, longest: int, best: Floats) -> None:
    span = len(covered)
    for n in range(span):
        covered[n] -= sums[n]
        best[n] = IMPOSSIBLE
    if longest == UNLIMITED:
        for n in range(shortest, span):
            best[n] = max(best[n - 1], covered[n - shortest])
    else:
        for duration in range(shortest, min(longest + 1, span)):
            later = best[duration:]
            for n in range(span - duration):
                later[n] = max(later[n], covered[n])
    for n in range(span):
        covered[n] = best[n] + sums[n]
