"""The recipes by name: each puts together a front end, a model, a score, a search and a verifier.

`name:option=value,option=value` passes options to the function of that name. docs/recipes.md compares them.
"""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from kwsd import shipped
from kwsd.errors import KwsdError
from kwsd.features.phonemes import STATES, PostTrans, Transform, softened
from kwsd.spot.model import Recipe
from kwsd.spot.scores import CohortRank, Likelihood, OwnRank, PhonemeLoop, Score
from kwsd.spot.search import SearchMaker
from kwsd.spot.search.exact import ExactSearch
from kwsd.spot.search.pruned import PrunedSearch
from kwsd.spot.search.segments import SegmentSearch
from kwsd.spot.search.tokens import TokenSearch
from kwsd.spot.training import Trainer, cosine_states, gaussian_states
from kwsd.spot.verify import CONTEXT, Verifier
from kwsd.spot.verify.correlated import Correlated
from kwsd.spot.verify.feann import Feann
from kwsd.spot.verify.taught import Taught

T = TypeVar("T")


def default() -> Recipe:
    front_end = shipped.neural()
    trainer = Trainer(cosine_states, frames_per_state=1.4, slack=(0.5, 2.0), contrast=0.3, sharing=True)
    score = CohortRank(shipped.cohort(front_end), 99)
    return Recipe(front_end, trainer, score, SegmentSearch, Taught(), margins=(0.08, 0.04), decade=0.058, caution=-0.1)


def _vasilache(score: Score, slack: tuple[float, float] | None, search: str = "tokens") -> Recipe:
    searches: dict[str, SearchMaker] = {"tokens": TokenSearch, "exact": ExactSearch}
    trainer = Trainer(gaussian_states, frames_per_state=3.5, slack=slack)
    return Recipe(shipped.mfcc(), trainer, score, _chosen("search", search, searches), margins=(0.1, 0.1))


def ml() -> Recipe:
    return _vasilache(Likelihood(), None)


def ml_dur() -> Recipe:
    return _vasilache(Likelihood(), (0.7, 1.4))


def rank(search: str = "tokens") -> Recipe:
    return _vasilache(OwnRank(90), None, search)


def rank_dur(search: str = "tokens") -> Recipe:
    return _vasilache(OwnRank(90), (0.7, 1.4), search)


def correlated(order: int = 4, weight: float = 0.2) -> Recipe:
    if not (1 <= order <= CONTEXT and 0 <= weight <= 1):
        raise ValueError(f"order must be 1 to {CONTEXT}, and weight 0 to 1")
    anti_state = CohortRank(shipped.cohort(shipped.lda()), 98, averaged=True)
    return replace(ml_dur(), front_end=shipped.lda(), score=anti_state, verifier=Correlated(order, weight))


def _silaghi(search: SearchMaker) -> Recipe:
    """The default's frames stand in for the paper's posteriors, and states about a phoneme long for its units."""
    trainer = Trainer(cosine_states, frames_per_state=1.8, slack=(0.5, 2.0), contrast=0.3)
    return replace(default(), trainer=trainer, search=search, verifier=Verifier(), decade=None, caution=0.0)


def double_norm(pruning: str = "level") -> Recipe:
    by_phoneme = _chosen("pruning", pruning, {"level": False, "phoneme": True})
    return _silaghi(partial(PrunedSearch, worst=False, by_phoneme=by_phoneme))


def real_fitting(paths: int = 3) -> Recipe:
    if not 1 <= paths <= 16:
        raise ValueError("paths must be 1 to 16")
    return _silaghi(partial(PrunedSearch, worst=True, paths=paths, floor=-0.5))


def sliding_window() -> Recipe:
    return _silaghi(ExactSearch)


def feann(transform: str = "on", cost: float = 1.0) -> Recipe:
    if not 0 < cost < math.inf:
        raise ValueError("cost must be above 0")
    return replace(rank_dur(), verifier=Feann(_chosen("transform", transform, {"on": True, "off": False}), cost))


def typed(score: str = "double-norm", transform: str = "softened") -> Recipe:
    transforms: dict[str, Transform] = {"softened": softened, "paper": PostTrans(0.1, 2.0, 50.0), "off": np.log}
    front_end = shipped.phonemes(_chosen("transform", transform, transforms))
    ranked = CohortRank(shipped.cohort(front_end), 99, weight=0.3)
    methods: dict[str, tuple[Score, SearchMaker]] = {
        "double-norm": (ranked, partial(SegmentSearch, stiffness=1.0)),
        "ratio": (PhonemeLoop(STATES), partial(TokenSearch, normalised=False)),
        "rank": (CohortRank(shipped.cohort(front_end), 99), TokenSearch),
        "real-fitting": (ranked, partial(PrunedSearch, worst=True, paths=3)),
    }
    return Recipe(front_end, None, *_chosen("score", score, methods))


_MAKERS: tuple[Callable[..., Recipe], ...] = (
    default, ml, ml_dur, rank, rank_dur, correlated, double_norm, real_fitting, sliding_window, feann, typed,
)  # fmt: skip
RECIPES = {maker.__name__.replace("_", "-"): maker for maker in _MAKERS}


@functools.cache
def recipe(text: str) -> Recipe:
    name, _, settings = text.partition(":")
    try:
        maker = _chosen("its name", name, RECIPES)
        kinds = {key: type(parameter.default) for key, parameter in inspect.signature(maker).parameters.items()}
        options = (setting.partition("=") for setting in settings.split(",") if setting)
        return maker(**{key: _chosen("an option", key, kinds)(value) for key, _, value in options})
    except ValueError as error:
        raise KwsdError(f"there is no recipe {text!r}: {error}") from None


def _chosen(what: str, choice: str, choices: dict[str, T]) -> T:
    if choice not in choices:
        raise ValueError(f"{what} must be one of {', '.join(choices)}" if choices else "it has no options")
    return choices[choice]
