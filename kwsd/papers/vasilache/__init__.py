"""Vasilache and Vasilache, "Keyword spotting with duration constrained HMMs": the four systems that it compares."""

from kwsd.enroll.recipes import chosen
from kwsd.papers import cepstra
from kwsd.papers.cepstra import gaussian_states
from kwsd.papers.vasilache.exact import ExactSearch
from kwsd.papers.vasilache.scores import Likelihood, OwnRank
from kwsd.papers.vasilache.tokens import TokenSearch
from kwsd.spot.model import Recipe
from kwsd.spot.scores import Score
from kwsd.spot.search import SearchMaker
from kwsd.spot.training import Trainer


def _system(score: Score, slack: tuple[float, float] | None, search: str = "tokens") -> Recipe:
    searches: dict[str, SearchMaker] = {"tokens": TokenSearch, "exact": ExactSearch}
    trainer = Trainer(gaussian_states, frames_per_state=3.5, slack=slack)
    return Recipe(cepstra.mfcc(), trainer, score, chosen("search", search, searches), margins=(0.1, 0.1))


def ml() -> Recipe:
    return _system(Likelihood(), None)


def ml_dur() -> Recipe:
    return _system(Likelihood(), (0.7, 1.4))


def rank(search: str = "tokens") -> Recipe:
    return _system(OwnRank(90), None, search)


def rank_dur(search: str = "tokens") -> Recipe:
    return _system(OwnRank(90), (0.7, 1.4), search)
