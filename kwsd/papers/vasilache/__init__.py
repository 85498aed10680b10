"""Vasilache and Vasilache, "Keyword spotting with duration constrained HMMs": the four systems that it compares."""

from dataclasses import replace

import numpy as np

from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import kernel
from kwsd.papers import bases
from kwsd.papers.vasilache.exact import ExactSearch
from kwsd.papers.vasilache.tokens import TokenSearch
from kwsd.recipes.registry import choose
from kwsd.spot.model import Recipe
from kwsd.spot.search.normalisation import Normaliser, select_best
from kwsd.spot.search.viterbi import SearchMaker


def ml(front_end: str = "mfcc") -> Recipe:
    return _without_duration_limits(ml_dur(front_end))


def ml_dur(front_end: str = "mfcc") -> Recipe:
    return replace(bases.plain(front_end), search=TokenSearch)


def rank(search: str = "tokens", front_end: str = "mfcc") -> Recipe:
    return _without_duration_limits(rank_dur(search, front_end))


def rank_dur(search: str = "tokens", front_end: str = "mfcc") -> Recipe:
    searches: dict[str, SearchMaker] = {"tokens": TokenSearch, "exact": ExactSearch}
    return replace(bases.plain(front_end), normaliser=OwnRank(90), search=choose("search", search, searches))


def _without_duration_limits(recipe: Recipe) -> Recipe:
    assert recipe.trainer
    return replace(recipe, trainer=replace(recipe.trainer, duration_factors=None))


class OwnRank(Normaliser):
    """The paper's rank normalisation, by a percentile of the scores of the keyword's own states."""

    def __init__(self, percentile: float) -> None:
        self._share = 1 - percentile / 100

    def references(self, state: None, frames: Floats, scores: Floats, bounds: Ints) -> Floats:
        out = np.empty((len(scores), len(bounds) - 1), np.float32)
        _own_percentile(scores, bounds, self._share, np.empty(bounds[-1] + 1, np.float32), out)
        return out


@kernel
def _own_percentile(scores: Floats, bounds: Ints, share: float, scratch: Floats, out: Floats) -> None:
    for hmm in range(len(bounds) - 1):
        first, end = bounds[hmm], bounds[hmm + 1]
        position = share * (end - first - 1)
        best = scratch[: int(position) + 2]
        for t in range(len(scores)):
            select_best(scores[t, first:end], best)
            out[t, hmm] = best[-2] + (position - int(position)) * (best[-1] - best[-2])
