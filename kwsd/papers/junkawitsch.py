"""The correlated HMM of Junkawitsch and Höge: rescoring with means drawn toward a linear prediction."""

from dataclasses import dataclass, replace

import numpy as np

from kwsd.enroll import fitted
from kwsd.kernels.arrays import Floats
from kwsd.papers import cepstra
from kwsd.papers.vasilache import ml_dur
from kwsd.spot.model import Recipe
from kwsd.spot.scores import CohortRank
from kwsd.spot.verify import CONTEXT, Fitted, Lessons, Match, Verifier


def correlated(order: int = 4, weight: float = 0.2) -> Recipe:
    if not (1 <= order <= CONTEXT and 0 <= weight <= 1):
        raise ValueError(f"order must be 1 to {CONTEXT}, and weight 0 to 1")
    anti_state = CohortRank(fitted.cohort(cepstra.lda()), 98, averaged=True)
    return replace(ml_dur(), front_end=cepstra.lda(), score=anti_state, verifier=Correlated(order, weight))


@dataclass(frozen=True)
class Correlated(Verifier):
    """For Gaussian states of unit variance on decorrelated features."""

    order: int
    weight: float
    share: float = 0.5  # of the second pass in the final score

    def fit(self, lessons: Lessons) -> Fitted:
        return {"predictor": fit_predictor(lessons.background[:20000, :-2], self.order)}

    def rescore(self, fitted: Fitted, match: Match) -> float:
        frames, means = match.frames[:, :-2], match.hmm.weights[match.path, :-2]
        predicted = predict(match.with_context[CONTEXT - self.order :, :-2], fitted["predictor"])
        shifted = (1 - self.weight) * means + self.weight * predicted
        # Both passes share the path and the anti-state, so they differ only by the distances to the means.
        gain = (np.square(frames - means) - np.square(frames - shifted)).sum(axis=1).mean() / 2
        return match.score + self.share * float(gain)


def fit_predictor(frames: Floats, order: int) -> Floats:
    """(dimensions, order): least-squares weights of each dimension's own past, the oldest first."""
    windows = np.lib.stride_tricks.sliding_window_view(frames, order + 1, axis=0)
    return np.array([np.linalg.lstsq(w[:, :-1], w[:, -1])[0] for w in windows.transpose(1, 0, 2)], np.float32)


def predict(frames: Floats, predictor: Floats) -> Floats:
    """The prediction of every frame but the first `order`."""
    past = np.lib.stride_tricks.sliding_window_view(frames[:-1], predictor.shape[1], axis=0)
    return np.einsum("tdk,dk->td", past, predictor)
