"""Double normalisation and extended real fitting, with the beam search of Silaghi and Vargiya.

Both score a unit (a phoneme, or else a state) by its mean over its frames. Double normalisation rates a path by the
mean of its units, and real fitting by the worst. Keeping one best path per state maximises neither, so each state keeps
the few paths that are best so far. A state's level is the position of its unit in the word, from 1.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import inlined, kernel
from kwsd.papers import bases
from kwsd.papers.vasilache.exact import ExactSearch
from kwsd.recipes.registry import choose
from kwsd.spot.hmm import IMPOSSIBLE, HmmBank
from kwsd.spot.model import Recipe
from kwsd.spot.search.viterbi import SearchMaker

# The fields of a path are its rating, the sum or the worst of its finished units, the score sum and the frames of its
# current unit, its frames in the current state, and its frames in all.
_RATING, _FINISHED, _SUM, _FRAMES, _DURATION, _LENGTH = range(6)

# Real fitting drops a path if a unit's mean is below this, set by hand. MFCC scores span about 26 times the range.
_FLOORS = {"neural": -0.5, "mfcc": -13.0}


def double_norm(pruning: str = "level", front_end: str = "neural") -> Recipe:
    by_phoneme = choose("pruning", pruning, {"level": False, "phoneme": True})
    return _recipe(partial(PrunedSearch, worst=False, by_phoneme=by_phoneme), front_end)


def real_fitting(paths: int = 3, front_end: str = "neural") -> Recipe:
    if not 1 <= paths <= 16:
        raise ValueError("paths must be 1 to 16")
    floor = choose("front_end", front_end, _FLOORS)
    return _recipe(partial(PrunedSearch, worst=True, paths=paths, floor=floor), front_end)


def sliding_window(front_end: str = "neural") -> Recipe:
    return _recipe(ExactSearch, front_end)


def _recipe(search: SearchMaker, front_end: str) -> Recipe:
    """Return a recipe in which cohort-normalised scores replace the paper's posteriors, and states its units."""
    return replace(bases.ranked(front_end, 99), search=search)


class PrunedSearch:
    """A beam search with `paths` paths per state, by real fitting if `worst` is set, or else by double normalisation.

    `by_phoneme` (the paper's DN2) makes paths in the same phoneme compete, wherever it occurs in the word. A unit whose
    mean is below `floor` ends its path.
    """

    def __init__(
        self, bank: HmmBank, *, worst: bool, paths: int = 1, by_phoneme: bool = False, floor: float = -np.inf
    ) -> None:
        level, competitor = np.zeros(len(bank), np.int64), np.arange(len(bank))
        for first, end in zip(bank.bounds[:-1], bank.bounds[1:], strict=True):
            units = bank.units[first:end]
            level[first:end] = np.cumsum(np.diff(units, prepend=-1) != 0)
            offsets = np.arange(len(units)) - np.searchsorted(level[first:end], level[first:end])
            phoneme_states = list(zip(units, offsets, strict=True))
            if by_phoneme:
                competitor[first:end] = [first + phoneme_states.index(state) for state in phoneme_states]
        self._bounds, self._states = bank.bounds, np.stack([bank.min_duration, bank.max_duration, level, competitor])
        self._worst, self._floor = worst, float(floor)
        self._paths = np.full((len(bank), paths, 6), IMPOSSIBLE, np.float32)

    def feed(self, scores: Floats) -> Floats:
        out = np.full((2, len(scores), len(self._bounds) - 1), IMPOSSIBLE, np.float32)
        _feed(scores, self._bounds, self._states, self._worst, self._floor, self._paths, out)
        return out


@kernel
def _feed(scores: Floats, bounds: Ints, states: Ints, worst: bool, floor: float, paths: Floats, out: Floats) -> None:
    shortest, longest, level, competitor = states[0], states[1], states[2], states[3]
    for t in range(len(scores)):
        for hmm in range(len(bounds) - 1):
            first, last = bounds[hmm], bounds[hmm + 1] - 1
            for s in range(last, first - 1, -1):  # Going backwards leaves the previous state a frame behind.
                score = scores[t, s]
                for p in range(paths.shape[1]):
                    _stay(paths, s, p, score, longest[s], level[s], worst)
                if s == first:
                    _insert(paths, s, np.inf if worst else 0.0, score, 1, 1, 1, worst)
                    continue
                for p in range(paths.shape[1]):
                    if paths[s - 1, p, _RATING] > IMPOSSIBLE and paths[s - 1, p, _DURATION] >= shortest[s - 1]:
                        _enter(paths, s, p, score, level[s], level[s] != level[s - 1], worst, floor)
            for s in range(first, last + 1):
                if competitor[s] != s:
                    loser = s if paths[s, 0, _RATING] < paths[competitor[s], 0, _RATING] else competitor[s]
                    paths[loser, 0, _RATING] = IMPOSSIBLE
            for p in range(paths.shape[1]):
                if paths[last, p, _RATING] > out[0, t, hmm] and paths[last, p, _DURATION] >= shortest[last]:
                    out[0, t, hmm], out[1, t, hmm] = paths[last, p, _RATING], paths[last, p, _LENGTH]


@inlined
def _rating(finished: float, mean: float, level: int, worst: bool) -> float:
    return min(finished, mean) if worst else (finished + mean) / level


@inlined
def _stay(paths: Floats, s: int, p: int, score: float, longest: int, level: int, worst: bool) -> None:
    if paths[s, p, _RATING] <= IMPOSSIBLE or paths[s, p, _DURATION] >= longest:
        paths[s, p, _RATING] = IMPOSSIBLE
        return
    paths[s, p, _SUM] += score
    paths[s, p, _FRAMES] += 1
    paths[s, p, _DURATION] += 1
    paths[s, p, _LENGTH] += 1
    paths[s, p, _RATING] = _rating(paths[s, p, _FINISHED], paths[s, p, _SUM] / paths[s, p, _FRAMES], level, worst)


@inlined
def _enter(paths: Floats, s: int, p: int, score: float, level: int, new_unit: bool, worst: bool, floor: float) -> None:
    finished, total, frames = paths[s - 1, p, _FINISHED], paths[s - 1, p, _SUM], paths[s - 1, p, _FRAMES]
    if new_unit:
        if total / frames < floor:
            return
        finished = min(finished, total / frames) if worst else finished + total / frames
        total = frames = np.float32(0)
    _insert(paths, s, finished, total + score, frames + 1, paths[s - 1, p, _LENGTH] + 1, level, worst)


@inlined
def _insert(
    paths: Floats, s: int, finished: float, total: float, frames: float, length: float, level: int, worst: bool
) -> None:
    """Replace the lowest-rated path in state `s` with one that has just entered it, unless the new one is worse."""
    lowest = 0
    for p in range(1, paths.shape[1]):
        if paths[s, p, _RATING] < paths[s, lowest, _RATING]:
            lowest = p
    rating = _rating(finished, total / frames, level, worst)
    if rating >= paths[s, lowest, _RATING]:
        paths[s, lowest, _RATING], paths[s, lowest, _FINISHED], paths[s, lowest, _SUM] = rating, finished, total
        paths[s, lowest, _FRAMES], paths[s, lowest, _DURATION], paths[s, lowest, _LENGTH] = frames, 1, length
