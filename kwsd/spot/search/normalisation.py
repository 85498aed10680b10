"""Score normalisation: in each frame, a reference is subtracted from the state scores (Vasilache and Vasilache)."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import inlined, kernel
from kwsd.kernels.products import pack, product


class Normaliser(ABC):
    """A method of normalisation. One that needs memory keeps it in a state for each stream."""

    def new_state(self) -> Any:
        return None

    @abstractmethod
    def references(self, state: Any, frames: Floats, scores: Floats, bounds: Ints) -> Floats:
        """Return (frames, HMMs): what to subtract from the `scores` of each HMM, whose states `bounds` delimits."""


class CohortRank(Normaliser):
    """Each frame's reference is a percentile of its scores on a cohort of background states, whatever the keyword.

    With `averaged`, the reference is the mean of the scores above that percentile, as in Junkawitsch and Höge.
    A `weight` below 1 normalises only in part.
    """

    def __init__(self, cohort: Floats, percentile: float, *, averaged: bool = False, weight: float = 1.0) -> None:
        self._packed, self._size = pack(cohort.T * weight), len(cohort)
        self._rank = max(1, round(len(cohort) * (1 - percentile / 100)))
        self._averaged = averaged

    def references(self, state: None, frames: Floats, scores: Floats, bounds: Ints) -> Floats:
        """This ignores `state` and `scores`, so a caller with no HMM may pass any, and the bounds [0, 1]."""
        out, best = np.empty((len(frames), len(bounds) - 1), np.float32), np.empty(self._rank, np.float32)
        _cohort_rank(product(frames, self._packed), self._size, self._averaged, best, out)
        return out


@kernel
def subtract(scores: Floats, references: Floats, bounds: Ints) -> None:
    """Normalise `scores` in place."""
    for t in range(len(scores)):
        for chain in range(len(bounds) - 1):
            for state in range(bounds[chain], bounds[chain + 1]):
                scores[t, state] -= references[t, chain]


@inlined
def select_best(values: Floats, best: Floats) -> None:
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
def _cohort_rank(cohort_scores: Floats, size: int, averaged: bool, best: Floats, out: Floats) -> None:
    for t in range(len(out)):
        select_best(cohort_scores[t, :size], best)
        total = np.float32(0)
        for value in best:
            total += value
        for chain in range(out.shape[1]):
            out[t, chain] = total / len(best) if averaged else best[-1]
