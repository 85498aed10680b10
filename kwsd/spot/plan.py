"""The constant data that all the streams of a detector share: thresholds, first stages, and prefixes among keywords."""

import functools
from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np

from kwsd.spot.hmm import Hmm
from kwsd.spot.model import NEAR_MISS, Model, threshold_for
from kwsd.spot.search.first_stage import FirstStage
from kwsd.spot.search.peaks import PeakLimits
from kwsd.spot.training import unit_rows

# These four are calibrated scores of the first stage, and were set on the trials of docs/measurements/accuracy.md.
_CANDIDATE_FLOOR = -1.9  # A floor of -2.1 has 40 % more peaks to verify, and misses 0.1 % fewer calls.
_NOISE_DISCOUNT = 0.4  # In noise, the second stage accepts one in four spoken keywords this far below the floor.
_EARLY_SCORE, _EARLY_RISE = 1.5, 0.6  # See PeakLimits. In quiet, an early peak is 120 ms sooner and about 0.2 lower.

# These two were set by hand on the situations of the same page.
_PREFIX_SIMILARITY = 0.55  # A keyword is a prefix of another if their aligned states have this mean cosine.
_MIN_REST_SECONDS = 0.16  # The other keyword must also go on for this long.


class Plan:
    """The models, grouped so that one first stage serves all those with the same search. It never changes."""

    def __init__(
        self, models: Sequence[Model], sensitivity: Mapping[str, float], speaker_only: Collection[str]
    ) -> None:
        counts = Counter(model.keyword for model in models)
        self.thresholds = {name: threshold_for(sensitivity.get(name, 0.5)) for name in counts}
        # For each `speaker_only` keyword, this has the model that knows the voices. A typed model is held to them too.
        self.voices = {m.keyword: m for m in models if m.keyword in speaker_only and m.voiceprints is not None}
        self.fused = {name for name, count in counts.items() if count > 1}  # These are both spoken and typed.
        alike: dict[Hashable, list[Model]] = {}
        for model in models:
            recipe = model.recipe
            alike.setdefault((recipe.front_end, recipe.normaliser, recipe.search, recipe.vad), []).append(model)
        self.groups = list(alike.values())
        self.first_stages = [
            FirstStage(group[0].recipe, [m.hmms for m in group], [self._limits(m) for m in group])
            for group in self.groups
        ]
        self.postfilter = next((model.recipe.postfilter for model in models if model.recipe.postfilter), None)
        self.continuations = functools.cache(functools.partial(continuations, models))

    def floor(self, model: Model, *, in_noise: bool) -> float:
        """Return the calibrated score from which a peak is verified. It falls a third as far as a threshold below 0."""
        threshold = self.thresholds[model.keyword]
        if not model.recipe.second_stage:
            return min(NEAR_MISS, threshold)
        return min(_CANDIDATE_FLOOR - _NOISE_DISCOUNT * in_noise + min(threshold, 0) / 3, threshold)

    def _limits(self, model: Model) -> PeakLimits:
        """Early peaks need a second stage, which can encode the end of a word that the front end still lags behind."""
        calibration = model.first_calibration
        floor = calibration.raw_score(self.floor(model, in_noise=True))
        threshold = calibration.raw_score(min(self.thresholds[model.keyword], 0))
        if not model.recipe.second_stage or model.keyword in self.fused:
            return PeakLimits(floor, threshold)
        return PeakLimits(floor, threshold, calibration.raw_score(_EARLY_SCORE), _EARLY_RISE * calibration.decade)


def continuations(models: Sequence[Model], model: Model) -> dict[str, float]:
    """Return the keywords that begin with this model's, each with the seconds for which it then goes on."""
    front_end = model.recipe.front_end
    others = (other for other in models if other.keyword != model.keyword and other.recipe.front_end is front_end)
    rests = ((other.keyword, _frames_after_prefix(model.hmms[0], other.hmms[0]) * front_end.period) for other in others)
    return {keyword: rest for keyword, rest in rests if rest >= _MIN_REST_SECONDS}


def _frames_after_prefix(short: Hmm, long: Hmm) -> float:
    """Return the mean frames left of `long` if dynamic time warping finds `short` at its start, or else 0."""
    a, b = unit_rows(short.weights), unit_rows(long.weights)
    totals = np.where(np.arange(len(b) + 2) <= 2, 0, -np.inf)  # Entry i + 2 is the best path to state i of `long`.
    for similarity in a @ b.T:
        totals[2:] = similarity + np.maximum(np.maximum(totals[:-2], totals[1:-1]), totals[2:] - 0.1)
        totals[:2] = -np.inf
    return float(long.mean_duration[totals.argmax() - 1 :].sum()) if totals.max() / len(a) > _PREFIX_SIMILARITY else 0.0
