"""Sets a keyword's thresholds by fitting an exponential tail to its best scores on background audio."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kwsd import progress
from kwsd.features.gate import MIN_SNR_DB
from kwsd.kernels.arrays import Floats
from kwsd.recipes import pretrained
from kwsd.spot.hmm import Hmm
from kwsd.spot.model import FALSE_ALARMS_PER_HOUR, BackgroundTail, Calibration, Model, Recipe
from kwsd.spot.offline import best_peaks
from kwsd.spot.verify.measurements import calibrated_score
from kwsd.spot.verify.rescorer import Match, TrainingExamples

_HARD_NEGATIVES = 160  # This many of the best background matches are kept. It and the ranks were set by hand.
_TOP, _TAIL = slice(0, 20), slice(60, 120)  # The mean scores at these ranks fix the calibration.
_TOP_RANK, _TAIL_RANK = 7.6, 88.0  # Those means fall at these ranks, if scores have an exponential tail.


@progress.task("setting its threshold")
def calibrated_model(
    name: str,
    recipe: Recipe,
    hmms: Sequence[Hmm],
    takes: Sequence[Sequence[Match]],
    false_wakes: Sequence[Match],
    speaker_vectors: Floats | None = None,
) -> Model:
    """Return a model of the HMMs, with its rescorer fitted and the scores of both stages calibrated."""
    background = pretrained.background(recipe.front_end)  # These shipped frames are of audio without the keyword.
    hours = len(background) * recipe.front_end.period / 3600
    hard_negatives = [peak.match for peak in best_peaks(recipe, hmms, background, _HARD_NEGATIVES)]
    first = _fit_tail([match.score for match in hard_negatives], hours, recipe.first_tail)
    if stage := recipe.second_stage:  # The second stage's frames of the background are shipped too.
        hard_negatives = [stage.joint(match, pretrained.verifier_background(match.times)) for match in hard_negatives]
    examples = TrainingExamples(takes, hard_negatives, background)
    fitted = recipe.rescorer.fit(examples)
    second = _fit_tail([recipe.rescorer.rescore(fitted, match) for match in hard_negatives], hours, recipe.final_tail)
    model = Model(name, recipe, tuple(hmms), first, second, fitted, speaker_vectors)
    if false_wakes:  # These are fitted last, since they must not lower the threshold for all other sound.
        rescored = [replace(match, score=_highest_raw_score(model, match)) for match in false_wakes]
        fitted = recipe.rescorer.fit(replace(examples, false_wakes=rescored, threshold=second.raw_at_zero))
    return replace(model, fitted=fitted)


def _highest_raw_score(model: Model, match: Match) -> float:
    """Return the match's raw score, or the one that the scorer's verdict amounts to in the most noise, if higher."""
    return max(match.score, model.final_calibration.raw_score(calibrated_score(model, match, MIN_SNR_DB)))


def _fit_tail(scores: list[float], hours: float, tail: BackgroundTail) -> Calibration:
    """Extrapolate from the best scores in `hours` of background to the score at the allowed rate of false alarms."""
    ranked = np.sort(scores)[::-1]
    top = float(ranked[_TOP].mean())
    decade = tail.decade or max(top - float(ranked[_TAIL].mean()), 1e-6) / math.log10(_TAIL_RANK / _TOP_RANK)
    return Calibration(top + decade * (math.log10(_TOP_RANK / hours / FALSE_ALARMS_PER_HOUR) + tail.offset), decade)
