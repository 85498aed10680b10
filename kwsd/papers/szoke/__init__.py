"""Szöke et al., "Phoneme based acoustics keyword spotting in informal continuous speech"."""

import functools
from functools import partial

import numpy as np

from kwsd.enroll import fitted
from kwsd.enroll.pronounce import STATES
from kwsd.enroll.recipes import chosen
from kwsd.papers.silaghi import PrunedSearch
from kwsd.papers.szoke.loop import PhonemeLoop
from kwsd.papers.szoke.posteriors import Phonemes, PostTrans, Transform, softened
from kwsd.papers.vasilache.tokens import TokenSearch
from kwsd.spot.model import Recipe
from kwsd.spot.scores import CohortRank, Score
from kwsd.spot.search import SearchMaker, SegmentSearch
from kwsd.store import shipped


def typed(score: str = "double-norm", transform: str = "softened") -> Recipe:
    transforms: dict[str, Transform] = {"softened": softened, "paper": PostTrans(0.1, 2.0, 50.0), "off": np.log}
    front_end = _phonemes(chosen("transform", transform, transforms))
    ranked = CohortRank(fitted.cohort(front_end), 99, weight=0.3)
    methods: dict[str, tuple[Score, SearchMaker]] = {
        "double-norm": (ranked, partial(SegmentSearch, stiffness=1.0)),
        "ratio": (PhonemeLoop(STATES), partial(TokenSearch, normalised=False)),
        "rank": (CohortRank(fitted.cohort(front_end), 99), TokenSearch),
        "real-fitting": (ranked, partial(PrunedSearch, worst=True, paths=3)),
    }
    return Recipe(front_end, None, *chosen("score", score, methods))


@functools.cache
def _phonemes(transform: Transform) -> Phonemes:
    return Phonemes(fitted.neural(), shipped.arrays("phonemes"), transform)
