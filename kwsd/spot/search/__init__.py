"""Searches: for every frame and model, the best path that ends there, wherever it began."""

from collections.abc import Callable
from typing import Protocol

from kwsd.arrays import Floats
from kwsd.spot.hmm import Chains


class Search(Protocol):
    """The search of one stream."""

    def feed(self, scores: Floats) -> Floats:
        """(frames, at least the states) to (2, frames, chains): each best path's score, and its length in frames."""


SearchMaker = Callable[[Chains], Search]
