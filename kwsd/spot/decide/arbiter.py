"""Non-maximum suppression across keywords: of the accepted candidates for one utterance, only the best is reported."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from kwsd.features.front_end import STEP_SECONDS
from kwsd.spot.decide.candidate import Candidate
from kwsd.spot.model import NEAR_MISS, Model

# Both were set by hand on the trials and situations of docs/measurements/accuracy.md.
_COMPETITOR_WAIT_STEPS = 3
_MAX_SLOWDOWN = 1.4  # The rest of a longer keyword may take this many times its mean duration.


class Arbiter:
    """Holds an accepted candidate back while another keyword could still match the same utterance better."""

    def __init__(self, always_wait: bool, continuations: Callable[[Model], Mapping[str, float]]) -> None:
        """`continuations` gives the keywords that begin with a model's own, and the seconds that each goes on for."""
        self._always_wait, self._continuations = always_wait, continuations
        self._reported: Candidate | None = None
        self.waiting: list[Candidate] = []

    def advance(self, step: int, candidates: list[Candidate]) -> list[Candidate]:
        """Take the candidates of one step, and return the winner of an utterance if it is due."""
        self.waiting += [c for c in candidates if c.accepted and not (self._reported and c.overlaps(self._reported))]
        self.waiting = [c for c in self.waiting if not self._is_prefix_of_another(c)]
        if not self.waiting or step < self._due_step(first := self.waiting[0]):
            return []
        self._reported = max((c for c in self.waiting if c.overlaps(first)), key=_duration_weighted_score)
        self.waiting = [c for c in self.waiting if not (c.overlaps(first) or c.overlaps(self._reported))]
        return [replace(self._reported, step=step)]

    def would_wait(self, model: Model, has_competitor: bool) -> bool:
        return bool(has_competitor or self._always_wait or self._continuations(model))

    def _is_prefix_of_another(self, candidate: Candidate) -> bool:
        longer = self._continuations(candidate.model)
        return any(c.keyword in longer and c.overlaps(candidate) and c.end > candidate.end for c in self.waiting)

    def _due_step(self, candidate: Candidate) -> float:
        rest = max(self._continuations(candidate.model).values(), default=0)
        waits = self.would_wait(candidate.model, candidate.has_competitor)
        return candidate.step + (_COMPETITOR_WAIT_STEPS + _MAX_SLOWDOWN * rest / STEP_SECONDS if waits else 0)


def _duration_weighted_score(candidate: Candidate) -> float:
    """A longer match is less likely to be chance, so a phrase beats a keyword that is only its last word."""
    return (candidate.score - NEAR_MISS) * math.sqrt(candidate.end - candidate.start)
